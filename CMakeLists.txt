cmake_minimum_required(VERSION 3.16)
# Nothing is compiled, but GNU Radio's CMake package probes with both compilers.
project(gr-twrelay CXX C)

# The first python3 on PATH need not be the one that GNU Radio was built for.
if(NOT PYTHON_EXECUTABLE)
    execute_process(
        COMMAND sh ${PROJECT_SOURCE_DIR}/scripts/find-python
        OUTPUT_VARIABLE PYTHON_EXECUTABLE
        OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()

find_package(Gnuradio "3.10" REQUIRED)
include(GrPython)

install(
    DIRECTORY python/twrelay
    DESTINATION ${GR_PYTHON_DIR}/gnuradio
    PATTERN __pycache__ EXCLUDE)
install(
    DIRECTORY grc/
    DESTINATION share/gnuradio/grc/blocks
    FILES_MATCHING
    PATTERN "*.yml")
install(
    DIRECTORY examples/
    DESTINATION share/gr-twrelay/examples
    FILES_MATCHING
    PATTERN "*.grc"
    PATTERN __pycache__ EXCLUDE)

file(STRINGS MANIFEST.yml version REGEX "^version: ")
string(REPLACE "version: " "" version "${version}")
install(
    FILES MANIFEST.yml
    RENAME MANIFEST-${version}.yml
    DESTINATION share/gnuradio/manifests/twrelay)

file(READ apps/twrelay launcher)
string(REPLACE "/usr/bin/env python3" "${PYTHON_EXECUTABLE}" launcher "${launcher}")
file(WRITE ${PROJECT_BINARY_DIR}/twrelay "${launcher}")
install(PROGRAMS ${PROJECT_BINARY_DIR}/twrelay DESTINATION bin)

file(WRITE ${PROJECT_BINARY_DIR}/uninstall.cmake [[
file(STRINGS install_manifest.txt installed)
file(REMOVE ${installed})
]])
add_custom_target(uninstall COMMAND ${CMAKE_COMMAND} -P uninstall.cmake)
