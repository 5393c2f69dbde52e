# GNU Radio serves one interpreter, which need not be the first python3 on the PATH.
if(NOT Python_EXECUTABLE)
    execute_process(COMMAND ${PROJECT_SOURCE_DIR}/tools/find-python
                    OUTPUT_VARIABLE Python_EXECUTABLE OUTPUT_STRIP_TRAILING_WHITESPACE
                    RESULT_VARIABLE failed)
    if(failed)
        message(FATAL_ERROR "No Python interpreter imports gnuradio. Install GNU Radio 3.10 "
                            "(sudo apt install gnuradio), or pass -DPython_EXECUTABLE=PATH.")
    endif()
endif()
find_package(Python 3.11 COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG QUIET)
find_package(PkgConfig)
if(PKG_CONFIG_FOUND)
    pkg_check_modules(deps IMPORTED_TARGET openblas lapacke fftw3f zlib)
endif()
if(NOT (Python_FOUND AND pybind11_FOUND AND deps_FOUND))
    file(STRINGS tools/packages-run.txt packages REGEX "-dev$|pkg-config")
    list(JOIN packages " " packages)
    message(FATAL_ERROR "The build needs Python 3.11 or later, pybind11, OpenBLAS, LAPACKE, FFTW "
                        "and zlib, with their headers. On Debian:\n  sudo apt install ${packages}")
endif()
