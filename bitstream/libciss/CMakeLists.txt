# For those who embed libciss: add_subdirectory(libciss), and link to ciss::ciss.
cmake_minimum_required(VERSION 3.16)
project(libciss LANGUAGES C)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" stands_alone)
option(CISS_BUILD_CISSDEC "Build the cissdec command" ${stands_alone})
option(CISS_BUILD_TESTS "Build the program that the vectors' digests need" OFF)
if(stands_alone AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

set(CMAKE_C_STANDARD 99)
set(CMAKE_C_EXTENSIONS OFF)
if(MSVC)
  add_compile_options(/fp:precise)
  add_compile_definitions(restrict=__restrict _CRT_SECURE_NO_WARNINGS)
else()
  # The first two keep the arithmetic exact, whatever the parent project asks for. The others only
  # let sqrt and comparisons vectorise.
  add_compile_options(-fno-fast-math -ffp-contract=off -fno-math-errno -fno-trapping-math)
endif()

file(GLOB library_sources CONFIGURE_DEPENDS src/*/*.c)
add_library(ciss ${library_sources})
add_library(ciss::ciss ALIAS ciss)
target_include_directories(ciss PUBLIC include PRIVATE src)
set_target_properties(ciss PROPERTIES
  POSITION_INDEPENDENT_CODE ON WINDOWS_EXPORT_ALL_SYMBOLS ON PUBLIC_HEADER include/ciss.h)
if(UNIX)
  target_link_libraries(ciss PUBLIC m)
endif()

if(CISS_BUILD_CISSDEC)
  file(GLOB command_sources CONFIGURE_DEPENDS cissdec/*.c)
  add_executable(cissdec ${command_sources})
  target_include_directories(cissdec PRIVATE src)
  target_link_libraries(cissdec PRIVATE ciss)
endif()

if(CISS_BUILD_TESTS)
  add_executable(print_internals tests/print_internals.c)
  target_include_directories(print_internals PRIVATE src)
  target_link_libraries(print_internals PRIVATE ciss)
endif()

if(stands_alone)
  include(GNUInstallDirs)
  install(TARGETS ciss)
  if(CISS_BUILD_CISSDEC)
    install(TARGETS cissdec)
  endif()
endif()
