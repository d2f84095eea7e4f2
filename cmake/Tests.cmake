# One test for each file of headless flowgraph tests. They run on the source tree, installed or not.
enable_testing()

if(NOT QA_PYTHON_EXECUTABLE)
    # scripts/test keeps the test tools in .venv, which serves if it was made from the same Python.
    set(QA_PYTHON_EXECUTABLE ${PYTHON_EXECUTABLE})
    set(venv ${PROJECT_SOURCE_DIR}/.venv)
    get_filename_component(ours ${PYTHON_EXECUTABLE} REALPATH)
    get_filename_component(theirs ${venv}/bin/python REALPATH)
    if(EXISTS ${venv}/installed-dev AND ours STREQUAL theirs)
        set(QA_PYTHON_EXECUTABLE ${venv}/bin/python)
    endif()
endif()

set(environment PYTHONPATH=${PROJECT_SOURCE_DIR}/scripts/use-clone OPENBLAS_NUM_THREADS=1)
set(check ${QA_PYTHON_EXECUTABLE} ${PROJECT_SOURCE_DIR}/cmake/check_test_needs.py)
# ctest hides what a test prints, so this check runs before the tests, and in plain sight.
string(REPLACE ";" "\\\" \\\"" words "${CMAKE_COMMAND};-E;env;${environment};${check}")
file(WRITE ${PROJECT_BINARY_DIR}/CTestCustom.cmake
     "set(CTEST_CUSTOM_PRE_TEST \"\\\"${words}\\\"\")\n")

file(GLOB files CONFIGURE_DEPENDS tests/blocks/test_*.py)
foreach(file ${files})
    get_filename_component(name ${file} NAME_WE)
    string(REGEX REPLACE "^test_" "qa_" name ${name})
    add_test(NAME ${name} COMMAND ${QA_PYTHON_EXECUTABLE} -m pytest -q -p no:cacheprovider ${file})
    set_tests_properties(${name} PROPERTIES ENVIRONMENT "${environment}")
endforeach()
