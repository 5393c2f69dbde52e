cmake_minimum_required(VERSION 3.18)

file(STRINGS pyproject.toml version_line REGEX "^version = ")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
project(gr-stcdma VERSION ${version} LANGUAGES CXX)

option(STCDMA_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
option(STCDMA_WERROR "Treat compiler warnings as errors" $ENV{STCDMA_WERROR})
if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
add_compile_options(-Wall -Wextra $<$<BOOL:${STCDMA_WERROR}>:-Werror>)

include(cmake/Dependencies.cmake)
add_subdirectory(lib)
add_subdirectory(python/stcdma/bindings)
include(cmake/Install.cmake)
