cmake_minimum_required(VERSION 3.16)
# Nothing is compiled. GNU Radio's own CMake package would ask for compilers and Boost, so its Python
# is asked instead. Without that package gr_modtool also refuses this tree, which it would spoil.
project(gr-twrelay NONE)

# The first python3 on PATH need not be the one that GNU Radio was built for.
if(NOT PYTHON_EXECUTABLE)
    execute_process(
        COMMAND sh ${PROJECT_SOURCE_DIR}/scripts/find-python
        OUTPUT_VARIABLE found
        OUTPUT_STRIP_TRAILING_WHITESPACE)
    set(PYTHON_EXECUTABLE "${found}" CACHE FILEPATH "The Python that has GNU Radio" FORCE)
endif()
execute_process(
    COMMAND "${PYTHON_EXECUTABLE}" -c "from gnuradio import gr; print(gr.version())"
    OUTPUT_VARIABLE gnuradio_version
    OUTPUT_STRIP_TRAILING_WHITESPACE)
if(NOT gnuradio_version MATCHES "^v?3\\.1[0-9]")
    message(FATAL_ERROR "Found no Python that imports GNU Radio 3.10. Install GNU Radio, activate "
                        "its conda environment, or name its Python with -DPYTHON_EXECUTABLE=")
endif()
message(STATUS "GNU Radio ${gnuradio_version}, with ${PYTHON_EXECUTABLE}")

if(NOT DEFINED GR_PYTHON_DIR)
    execute_process(
        COMMAND ${PYTHON_EXECUTABLE} ${PROJECT_SOURCE_DIR}/cmake/python_dir.py
                ${CMAKE_INSTALL_PREFIX}
        OUTPUT_VARIABLE GR_PYTHON_DIR
        OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
file(TO_CMAKE_PATH "${GR_PYTHON_DIR}" GR_PYTHON_DIR)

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

include(cmake/Tests.cmake)
