include("${CMAKE_CURRENT_LIST_DIR}/bmdr-targets.cmake")
