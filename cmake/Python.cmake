# GNU Radio serves one interpreter, which need not be the first python3 on the PATH.
if(NOT Python_EXECUTABLE)
    execute_process(COMMAND ${PROJECT_SOURCE_DIR}/tools/find-python
                    OUTPUT_VARIABLE Python_EXECUTABLE OUTPUT_STRIP_TRAILING_WHITESPACE
                    RESULT_VARIABLE failed)
    if(failed)
        message(FATAL_ERROR "No Python interpreter imports gnuradio. Install GNU Radio 3.10, "
                            "or pass -DPython_EXECUTABLE=PATH.")
    endif()
endif()
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
