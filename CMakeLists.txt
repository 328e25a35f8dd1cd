cmake_minimum_required(VERSION 3.18...3.31)
# If anything here fails, the package is installed without its kernel: see pyproject.toml.
project(houdini_accel LANGUAGES CXX)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The kernel needs GCC, Clang or clang-cl.")
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

if(WIN32)
  # Otherwise std::mutex crashes where an older C++ runtime was loaded first, as pyarrow can do:
  # see microsoft/STL#4978.
  add_compile_definitions(_DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR)
endif()

nanobind_add_module(_kernel NOMINSIZE kernels/cpu/module.cpp kernels/cpu/threads/thread_pool.cpp
  kernels/cpu/pivots/line_cache.cpp kernels/cpu/pivots/line_queue.cpp)
target_link_libraries(_kernel PRIVATE Threads::Threads)
install(TARGETS _kernel LIBRARY DESTINATION houdini_accel)

# One build of the kernel for each instruction set. The module chooses at run time.
# All keep a release's -O3. Over -O2 it makes whole solves 1.2 to 1.4 times as quick with AVX2, and
# 1.1 to 1.3 times with the baseline, for about 6 s more of compiling each. AVX-512 was not measured.
function(add_build name)
  add_library(${name} OBJECT kernels/cpu/build.cpp)
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  target_compile_definitions(${name} PRIVATE HOUDINI_BUILD=${name}_build)
  set(options -fopenmp-simd -fno-trapping-math -fno-math-errno -ffp-contract=fast -Wall ${ARGN})
  if(MSVC)  # clang-cl
    list(TRANSFORM options PREPEND /clang:)
  endif()
  target_compile_options(${name} PRIVATE ${options})
  target_link_libraries(_kernel PRIVATE ${name})
endfunction()

add_build(baseline)
# On Windows, GCC does not align the stack for wide vectors.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64"
   AND NOT (WIN32 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU"))
  add_build(avx2 -mavx2 -mfma)
  add_build(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl -mprefer-vector-width=512)
  target_compile_definitions(_kernel PRIVATE HOUDINI_X86_BUILDS)
endif()
