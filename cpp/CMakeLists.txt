# The C++ library, its tests and its benchmark. None of it needs Python.
cmake_minimum_required(VERSION 3.18...3.31)
project(koopcore_cpp VERSION 0.1.0 LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
if(SKBUILD)
  set(tools_by_default OFF)
else()
  set(tools_by_default ON)
endif()
option(KOOPCORE_OPENMP "Use OpenMP where it is found" ON)
option(KOOPCORE_TESTS "Build the C++ tests where doctest is found" ${tools_by_default})
option(KOOPCORE_BENCH "Build the benchmark binary" ${tools_by_default})
option(KOOPCORE_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(KOOPCORE_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()
if(NOT MSVC)
  add_compile_options(-Wall -Wextra -ffp-contract=fast -fno-math-errno -fno-trapping-math)
endif()

include(GNUInstallDirs)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
add_library(koopcore STATIC ${sources})
add_library(koopcore::koopcore ALIAS koopcore)
target_compile_features(koopcore PUBLIC cxx_std_17)
set_target_properties(koopcore PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
target_include_directories(koopcore PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_include_directories(koopcore PRIVATE src)

find_package(Threads REQUIRED)
target_link_libraries(koopcore PRIVATE Threads::Threads)
set(KOOPCORE_USES_OPENMP OFF)
if(KOOPCORE_OPENMP)
  find_package(OpenMP COMPONENTS CXX)
  if(OpenMP_CXX_FOUND)
    set(KOOPCORE_USES_OPENMP ON)
    target_link_libraries(koopcore PRIVATE OpenMP::OpenMP_CXX)
  endif()
endif()

# Wider kernels are picked at run time, so one binary serves every CPU.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles([[
  __attribute__((target("avx512f,avx512dq,avx512vl,fma"))) int wide() { return 0; }
  int main() { return __builtin_cpu_supports("avx512dq") ? wide() : 0; }
]] KOOPCORE_X86_DISPATCH)
if(KOOPCORE_X86_DISPATCH)
  add_compile_definitions(KOOPCORE_X86_DISPATCH)
endif()

if(KOOPCORE_BENCH)
  file(GLOB bench_sources CONFIGURE_DEPENDS bench/*.cpp)
  add_executable(koopcore_bench ${bench_sources})
  target_include_directories(koopcore_bench PRIVATE src)
  target_link_libraries(koopcore_bench PRIVATE koopcore)
endif()

if(KOOPCORE_TESTS)
  find_package(doctest QUIET)
  if(doctest_FOUND)
    enable_testing()
    file(GLOB_RECURSE test_sources CONFIGURE_DEPENDS tests/*.cpp)
    add_executable(koopcore_tests ${test_sources})
    target_include_directories(koopcore_tests PRIVATE src bench)
    target_link_libraries(koopcore_tests PRIVATE koopcore doctest::doctest)
    add_test(NAME koopcore_tests COMMAND koopcore_tests)
  else()
    message(STATUS "doctest was not found, so the C++ tests are left out")
  endif()
endif()

include(CMakePackageConfigHelpers)
set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/koopcore)
configure_package_config_file(cmake/koopcoreConfig.cmake.in koopcoreConfig.cmake
  INSTALL_DESTINATION ${config_dir})
write_basic_package_version_file(koopcoreConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(TARGETS koopcore EXPORT koopcoreTargets)
install(DIRECTORY include/ TYPE INCLUDE)
install(EXPORT koopcoreTargets NAMESPACE koopcore:: DESTINATION ${config_dir})
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/koopcoreConfig.cmake
  ${CMAKE_CURRENT_BINARY_DIR}/koopcoreConfigVersion.cmake DESTINATION ${config_dir})
