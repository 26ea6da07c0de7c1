#include "paths/walk.hpp"

namespace koopcore::detail {
namespace {

constexpr std::uint64_t kInstructionsBetweenChecks = 100'000;
// What a normal number and the bookkeeping of an event cost, in instructions.
constexpr std::uint64_t kNormalCost = 8;
constexpr std::uint64_t kEventCost = 40;
// A path that covers less than this share of its way in so many events would need over 1e10.
constexpr std::uint64_t kEventsBetweenLooks = 1 << 18;
constexpr double kLeastProgress = 2.5e-5;
// The sums of the lead take their numbers from here on.
constexpr std::uint64_t kLeadDraws = std::uint64_t{1} << 62U;

std::size_t registers_of(const Walker& walker) {
  return std::max({walker.begin.registers, walker.flow.registers, walker.event.registers,
                   walker.observe.registers});
}

std::uint64_t seed_of(std::uint64_t seed, std::uint64_t replicate) {
  const Words w = philox(
      {static_cast<std::uint32_t>(replicate), static_cast<std::uint32_t>(replicate >> 32U), 0, ~1U},
      static_cast<std::uint32_t>(seed), static_cast<std::uint32_t>(seed >> 32U));
  return (std::uint64_t{w.a} << 32U) | w.b;
}

}  // namespace

Noise::Noise(const Walker& walker, const Course& course, const WalkKernels& kernels)
    : lead_(course.lead),
      kernels_(kernels),
      size_(lead_.draws.size() * lead_.noises.size()),
      places_(walker.noises, -1),
      sums_(((2 * size_) + 4) * kBlock),
      rests_((lead_.noises.size() + 1) * kBlock) {
  for (std::size_t k = 0; k < lead_.noises.size(); ++k) {
    places_[lead_.noises[k]] = static_cast<std::ptrdiff_t>(k);
  }
}

void Noise::restart(Stream stream, std::size_t place, std::size_t paths) {
  stream_ = stream;
  drawn_ = draws_left_ = bin_ = 0;
  if (size_ == 0) return;
  if (lead_.sums.empty()) {
    kernels_.normals(stream, kLeadDraws, (size_ + 3) / 4, sums_.data());
    kernels_.lead(lead_, stream, sums_.data(), &sums_[size_ * kBlock]);
    return;
  }
  for (std::size_t i = 0; i < kBlock; ++i) {
    const float* given = &lead_.sums[(place + std::min(i, paths - 1)) * size_];
    for (std::size_t j = 0; j < size_; ++j) sums_[(j * kBlock) + i] = given[j];
  }
}

const float* Noise::next_normals() {
  if (drawn_ % 4 == 0 && lead_.sums.empty()) kernels_.normals(stream_, drawn_ / 4, 1, normals_);
  return &normals_[(drawn_++ % 4) * kBlock];
}

void Noise::open_bin() {
  const std::size_t count = lead_.noises.size();
  draws_left_ = lead_.draws[bin_];
  time_left_ = lead_.durations[bin_];
  for (std::size_t k = 0; k < count; ++k) {
    kernels_.increment(&sums_[((bin_ * count) + k) * kBlock], std::sqrt(time_left_), 0, nullptr,
                       &rests_[k * kBlock]);
  }
  ++bin_;
}

void Noise::draw(double duration, double* out) {
  if (size_ > 0 && draws_left_ == 0) open_bin();
  const bool is_last = draws_left_ <= 1;
  const double share = is_last || duration >= time_left_ ? 1 : duration / time_left_;
  const double deviation = std::sqrt(duration);
  const double bridged = deviation * std::sqrt(1 - share);
  for (const std::ptrdiff_t place : places_) {
    if (place < 0) {
      kernels_.increment(next_normals(), deviation, 0, nullptr, out);
    } else {
      kernels_.increment(is_last ? normals_ : next_normals(), bridged, share,
                         &rests_[place * kBlock], out);
    }
    out += kBlock;
  }
  draws_left_ -= size_ > 0 ? 1 : 0;
  time_left_ -= duration;
}

Walks::Walks(const Walker& walker, const Course& course, bool with_coarse, Runtime& runtime)
    : walker_(walker),
      course_(course),
      runtime_(runtime),
      kernels_(walk_kernels_for(runtime.simd())),
      size_(walker.begin.outputs.size()),
      noise_(walker, course, kernels_),
      increments_(((std::size_t{2} * walker.parts * walker.noises) + 1) * kBlock) {
  const int pairs = walker.parts > 1 && walker.noises > 0 ? 2 : 1;
  for (int k = 0; k < (with_coarse ? 2 * pairs : 1); ++k) {
    copies_.push_back({AlignedArray(registers_of(walker) * kBlock),
                       AlignedArray((walker.uniforms + 1) * kBlock)});
    copies_.back().registers.zero();
  }
}

std::size_t Walks::bytes(const Walker& walker) {
  return 6 * registers_of(walker) * kBlock * sizeof(double);
}

void Walks::restart(std::size_t replicate, std::size_t block) {
  const std::size_t first = block * kBlock;
  const std::size_t place = (replicate * course_.paths) + first;
  const std::size_t stride = course_.starts.size() == size_ ? 0 : size_;
  paths_ = std::min<std::size_t>(kBlock, course_.paths - first);
  stream_ = {seed_of(course_.seed, course_.first_replicate + replicate),
             course_.first_path + first};
  interval_ = work_ = 0;
  fault_ = 0;
  std::fill_n(clips_, kBlock, 0.0);
  noise_.restart(stream_, place, paths_);
  for (Copy& copy : copies_) {
    for (std::size_t v = 0; v < size_; ++v) {
      for (std::size_t i = 0; i < kBlock; ++i) {
        row(copy, v)[i] = course_.starts[((place + std::min(i, paths_ - 1)) * stride) + v];
      }
    }
    std::fill_n(row(copy, size_), kBlock, course_.times[0]);
    run(walker_.begin, copy);
    kernels_.commit(walker_.begin, size_, nullptr, row(copy, 0), row(copy, 0));
    copy.is_alive = true;
    if (walker_.event.outputs.empty()) continue;
    std::fill_n(copy.clocks.events, kBlock, 0U);
    std::fill_n(copy.armed.data(), kBlock, -1.0);
    kernels_.arm(stream_, copy.clocks, walker_.uniforms, copy.armed.data());
  }
  work_ += course_.lead.directions.size();
}

void Walks::run(const Program& program, Copy& copy) {
  const bool is_fine = &copy == copies_.data();
  kernels_.run(program, row(copy, 0), is_fine ? clips_ : ignored_clips_);
  work_ += program.instructions.size() + size_;
  unchecked_ += program.instructions.size() + 4;
  if (unchecked_ > kInstructionsBetweenChecks) {
    unchecked_ = 0;
    runtime_.check();
  }
}

void Walks::events(Copy& copy, double time, double duration) {
  // Paths that are given their noise have no other chance.
  const bool has_events = !walker_.event.outputs.empty() && course_.lead.sums.empty();
  if (!has_events || !copy.is_alive || fault_ != 0) return;
  const double* weight = row(copy, size_ - 1);
  double* left = row(copy, size_ + 1);
  double* exposure = row(copy, size_ + 2);
  double* active = copy.clocks.active;
  std::fill_n(row(copy, size_), kBlock, time);
  std::fill_n(left, kBlock, duration);
  std::copy_n(copy.armed.data(), (walker_.uniforms + 1) * kBlock, exposure);
  std::fill_n(active, paths_, 1.0);
  std::fill(active + paths_, active + kBlock, 0.0);
  double seen[kBlock];
  std::fill_n(seen, kBlock, duration);
  for (std::uint64_t count = 1;; ++count) {
    if (walker_.has_weight) {
      for (std::size_t i = 0; i < kBlock; ++i) active[i] = weight[i] > 0 ? active[i] : 0;
    }
    run(walker_.event, copy);
    const bool has_weight =
        kernels_.commit(walker_.event, size_, active, row(copy, 0), row(copy, 0));
    copy.is_alive = has_weight || !walker_.has_weight;
    const Tick tick = kernels_.tick(walker_.event, size_, row(copy, 0), copy.clocks);
    if (tick.has_fired) kernels_.arm(stream_, copy.clocks, walker_.uniforms, exposure);
    work_ += kEventCost;
    fault_ = tick.fault;
    for (std::size_t i = 0; count % kEventsBetweenLooks == 0 && i < kBlock; ++i) {
      const bool is_slow = !(seen[i] - left[i] > kLeastProgress * (course_.times.back() - time));
      if (active[i] != 0 && is_slow) fault_ = kEndlessEvents;
      seen[i] = left[i];
    }
    if (!tick.is_active || fault_ != 0) break;
  }
  std::copy_n(exposure, (walker_.uniforms + 1) * kBlock, copy.armed.data());
}

void Walks::step(Copy& copy, double time, double size, Draws draws) {
  if (walker_.flow.outputs.empty()) {
    events(copy, time, size);
    return;
  }
  events(copy, time, size / 2);
  if (!copy.is_alive) return;
  std::fill_n(row(copy, size_), kBlock, time);
  std::fill_n(row(copy, size_ + 1), kBlock, size);
  load(copy, draws);
  run(walker_.flow, copy);
  const double* mask = walker_.has_weight ? row(copy, size_ - 1) : nullptr;
  copy.is_alive =
      kernels_.commit(walker_.flow, size_, mask, row(copy, 0), row(copy, 0)) || mask == nullptr;
  events(copy, time + (size / 2), size / 2);
}

void Walks::cross(std::size_t interval) {
  const std::uint64_t steps = course_.steps[interval];
  const double begin = course_.times[interval];
  const double size = (course_.times[interval + 1] - begin) /
                      static_cast<double>(std::max<std::uint64_t>(steps, 1));
  const std::uint64_t at_once = copies_.size() == 1 ? 1 : 2;
  const std::size_t draws = at_once * walker_.parts;
  const auto is_alive = [](const Copy& copy) { return copy.is_alive; };
  for (std::uint64_t done = 0; done < steps && fault_ == 0; done += at_once) {
    if (std::none_of(copies_.begin(), copies_.end(), is_alive)) return;
    for (std::size_t k = 0; k < draws; ++k) {
      noise_.draw(size / walker_.parts, &increments_[k * walker_.noises * kBlock]);
    }
    work_ += kNormalCost * draws * walker_.noises;
    const double now = begin + (static_cast<double>(done) * size);
    for (std::size_t k = 0; k < copies_.size(); ++k) {
      const bool is_reversed = k >= 2;
      if (k % 2 == 1) {
        step(copies_[k], now, 2 * size, {0, 2, is_reversed});
        continue;
      }
      step(copies_[k], now, size, {0, 1, is_reversed});
      if (at_once == 2) step(copies_[k], now + size, size, {walker_.parts, 1, is_reversed});
    }
  }
}

void Walks::load(Copy& copy, Draws draws) {
  const std::size_t width = walker_.noises * kBlock;
  const std::size_t last = (std::size_t{2} * walker_.parts) - 1;
  for (std::size_t k = 0; k < draws.each * walker_.parts; ++k) {
    const std::size_t place = draws.is_reversed ? last - draws.first - k : draws.first + k;
    double* to = row(copy, size_ + 2) + ((k / draws.each) * width);
    if (k % draws.each == 0) {
      std::copy_n(&increments_[place * width], width, to);
    } else {
      kernels_.add(&increments_[place * width], width, to);
    }
  }
}

void Walks::change(std::size_t row, double* out) const {
  std::fill_n(out, kBlock, 0.0);
  const double share = 2.0 / static_cast<double>(copies_.size());
  for (std::size_t k = 0; k < copies_.size(); k += 2) {
    const double* fine = output(row, k);
    const double* coarse = output(row, k + 1);
    for (std::size_t i = 0; i < kBlock; ++i) out[i] += share * (fine[i] - coarse[i]);
  }
}

bool Walks::advance() {
  while (interval_ < course_.steps.size() && fault_ == 0) {
    cross(interval_);
    if (course_.reported[interval_++] == 0) continue;
    for (Copy& copy : copies_) {
      std::fill_n(row(copy, size_), kBlock, course_.times[interval_]);
      run(walker_.observe, copy);
    }
    return fault_ == 0;
  }
  return false;
}

void Walks::finish(Troubles& troubles) const {
  double sums[kBlock] = {};
  for (std::size_t v = 0; v < size_; ++v) kernels_.add(row(copies_[0], v), kBlock, sums);
  for (std::size_t i = 0; i < paths_; ++i) {
    troubles.diverged += std::isfinite(sums[i]) ? 0 : 1;
    // A path that has left may have looked past the exit, where the model need not be defined.
    const bool has_left = walker_.has_weight && row(copies_[0], size_ - 1)[i] == 0;
    troubles.clipped += clips_[i] > 0 && !has_left ? 1 : 0;
  }
  if (troubles.fault == 0) troubles.fault = fault_;
  troubles.work += static_cast<double>(work_ * kBlock);
}

}  // namespace koopcore::detail
