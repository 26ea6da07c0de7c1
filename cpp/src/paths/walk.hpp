// One block of paths after another, each from its start to the last time.
#pragma once

#include "paths/kernels.hpp"
#include "runtime/runtime.hpp"

namespace koopcore::detail {

// The Wiener increments of a block, part by part.
class Noise {
 public:
  Noise(const Walker& walker, const Course& course, const WalkKernels& kernels);
  // `place` is that of the first path among those of the course, of which the block has `paths`.
  void restart(Stream stream, std::size_t place, std::size_t paths);
  // Writes out[noise][path].
  void draw(double duration, double* out);

 private:
  const float* next_normals();
  void open_bin();

  const Lead& lead_;
  const WalkKernels& kernels_;
  std::size_t size_;
  std::vector<std::ptrdiff_t> places_;  // [noise]: among those of the lead, or -1
  std::vector<float> sums_;
  AlignedArray rests_;
  Stream stream_{};
  std::uint64_t drawn_ = 0;
  std::size_t bin_ = 0;
  std::uint64_t draws_left_ = 0;
  double time_left_ = 0;
  alignas(64) float normals_[4 * kBlock] = {};
};

class Walks {
 public:
  Walks(const Walker& walker, const Course& course, bool with_coarse, Runtime& runtime);

  static std::size_t bytes(const Walker& walker);

  void restart(std::size_t replicate, std::size_t block);
  // Goes on to the next time that is reported, and returns false if there is none, or a fault.
  bool advance();
  // Adds what happened on the block to `troubles`.
  void finish(Troubles& troubles) const;

  [[nodiscard]] std::size_t paths() const { return paths_; }
  [[nodiscard]] const double* output(std::size_t row, std::size_t copy = 0) const {
    return &copies_[copy].registers[walker_.observe.outputs[row] * kBlock];
  }
  // Writes the fine output less the coarse one, for each path.
  void change(std::size_t row, double* out) const;

 private:
  // Which of the increments of two fine steps make up those of one step.
  struct Draws {
    std::size_t first;
    std::size_t each;
    bool is_reversed;
  };

  // The programs share the registers, so what lasts between events is kept apart.
  struct Copy {
    AlignedArray registers;
    AlignedArray armed;
    Clocks clocks{};
    bool is_alive = true;
  };

  void run(const Program& program, Copy& copy);
  void cross(std::size_t interval);
  void step(Copy& copy, double time, double size, Draws draws);
  void load(Copy& copy, Draws draws);
  void events(Copy& copy, double time, double duration);
  [[nodiscard]] static double* row(const Copy& copy, std::size_t index) {
    return &copy.registers[index * kBlock];
  }

  const Walker& walker_;
  const Course& course_;
  Runtime& runtime_;
  const WalkKernels& kernels_;
  std::size_t size_;
  Noise noise_;
  AlignedArray increments_;  // of two fine steps
  // Fine and coarse; and both again with the noise of each coarse step reversed in time, which
  // cancels the leading part of their difference (Giles and Szpruch, Ann. Appl. Probab. 24, 2014).
  std::vector<Copy> copies_;
  Stream stream_{};
  std::size_t paths_ = 0;
  std::size_t interval_ = 0;
  std::int64_t fault_ = 0;
  std::uint64_t work_ = 0;
  std::uint64_t unchecked_ = 0;
  alignas(64) double clips_[kBlock] = {};
  alignas(64) double ignored_clips_[kBlock] = {};
};

}  // namespace koopcore::detail
