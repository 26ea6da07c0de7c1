# The Python extension. For the C++ library alone, point CMake at cpp/.
cmake_minimum_required(VERSION 3.18...3.31)
project(koopcore LANGUAGES CXX)

enable_testing()
add_subdirectory(cpp)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
pybind11_add_module(_core NO_EXTRAS cpp/python/module.cpp cpp/python/master.cpp)
target_link_libraries(_core PRIVATE koopcore::koopcore)
install(TARGETS _core DESTINATION koopcore COMPONENT python)
