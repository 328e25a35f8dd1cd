cmake_minimum_required(VERSION 3.18...3.31)
project(houdini_accel LANGUAGES NONE)

# NVRTC compiles these at first use, so they ship whether or not there is a compiler here.
install(DIRECTORY kernels/ DESTINATION houdini_accel/_sources PATTERN cpu EXCLUDE)

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(WARNING "No C++ compiler: houdini_accel will run on its slower array engine.")
  return()
endif()
enable_language(CXX)
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC)
  message(WARNING "The kernel needs GCC or Clang: houdini_accel will run on its slower array engine.")
  return()
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

nanobind_add_module(_kernel NOMINSIZE kernels/cpu/module.cpp kernels/cpu/thread_pool.cpp kernels/cpu/line_cache.cpp)
target_link_libraries(_kernel PRIVATE Threads::Threads)
install(TARGETS _kernel LIBRARY DESTINATION houdini_accel)

# One build of the pivot loop for each instruction set. The module chooses at run time.
function(add_engine name)
  add_library(${name} OBJECT kernels/cpu/engine.cpp)
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  target_compile_definitions(${name} PRIVATE HOUDINI_ENGINE=${name}_engine)
  target_compile_options(${name} PRIVATE -fopenmp-simd -fno-trapping-math -fno-math-errno -ffp-contract=fast -Wall ${ARGN})
  target_link_libraries(_kernel PRIVATE ${name})
endfunction()

add_engine(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_engine(avx2 -mavx2 -mfma)
  add_engine(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl -mprefer-vector-width=512)
  target_compile_definitions(_kernel PRIVATE HOUDINI_X86_BUILDS)
endif()
