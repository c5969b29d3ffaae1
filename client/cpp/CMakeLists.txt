cmake_minimum_required(VERSION 3.18)
project(bmdr VERSION 0.5.0 LANGUAGES C CXX)

option(BMDR_DEVELOP "Build the tests and the benchmark too, with warnings as errors" OFF)

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(top_level OFF)
if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  set(top_level ON)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release)
  endif()
endif()

set(CMAKE_C_STANDARD 99)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Threads REQUIRED)
# A protobuf built with gRPC has a config file. Debian's has none.
find_package(Protobuf CONFIG QUIET)
if(NOT Protobuf_FOUND)
  find_package(Protobuf MODULE REQUIRED)
endif()
find_package(gRPC CONFIG REQUIRED)

# Lite messages register nothing, so a program may hold its own stubs of the same proto.
get_filename_component(protos ../../proto ABSOLUTE)
set(generated ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated})
add_custom_command(
  OUTPUT ${generated}/bmdr/v1/bmdr.pb.cc ${generated}/bmdr/v1/bmdr.pb.h
  COMMAND protobuf::protoc -I ${protos} --cpp_out=lite:${generated} bmdr/v1/bmdr.proto
  DEPENDS ${protos}/bmdr/v1/bmdr.proto
  VERBATIM)
add_library(bmdr_messages STATIC ${generated}/bmdr/v1/bmdr.pb.cc)
target_include_directories(bmdr_messages SYSTEM PUBLIC ${generated})
target_link_libraries(bmdr_messages PUBLIC protobuf::libprotobuf)

if(BMDR_DEVELOP)
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Werror)
endif()

# The part without gRPC, which the test of look-ups links alone.
add_library(bmdr_mailbox STATIC src/answers.cpp src/mailbox.cpp)
target_include_directories(bmdr_mailbox PUBLIC include src)
target_link_libraries(bmdr_mailbox PUBLIC Threads::Threads)

# Shared, so that a C program needs neither a C++ linker nor gRPC's development files.
add_library(bmdr_client SHARED
  src/client.cpp src/connection.cpp src/decode.cpp src/encode.cpp src/outer_loop.cpp
  src/reporter.cpp src/request.cpp src/tls.cpp src/transport.cpp src/worker.cpp)
add_library(bmdr::client ALIAS bmdr_client)
set_target_properties(bmdr_client PROPERTIES
  EXPORT_NAME client VERSION ${PROJECT_VERSION} SOVERSION 0)
target_include_directories(bmdr_client PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(bmdr_client PRIVATE bmdr_mailbox bmdr_messages gRPC::grpc++)

set(package ${CMAKE_INSTALL_LIBDIR}/cmake/bmdr)
write_basic_package_version_file(bmdr-config-version.cmake COMPATIBILITY SameMajorVersion)
install(TARGETS bmdr_client EXPORT bmdr)
install(DIRECTORY include/bmdr TYPE INCLUDE)
install(EXPORT bmdr NAMESPACE bmdr:: FILE bmdr-targets.cmake DESTINATION ${package})
install(FILES bmdr-config.cmake ${PROJECT_BINARY_DIR}/bmdr-config-version.cmake
  DESTINATION ${package})

if(top_level)
  add_executable(slot_loop example/slot_loop.c example/radio.c)
  target_link_libraries(slot_loop PRIVATE bmdr::client m)
endif()

if(BMDR_DEVELOP)
  add_executable(latency benchmark/latency.cpp)
  target_link_libraries(latency PRIVATE bmdr::client bmdr_messages gRPC::grpc++)
  add_executable(driver tests/driver.cpp tests/allocations.cpp tests/words.cpp)
  target_link_libraries(driver PRIVATE bmdr::client)
  add_executable(contention tests/contention.cpp)
  target_link_libraries(contention PRIVATE bmdr_mailbox)
  add_executable(misuse tests/misuse.c)
  target_link_libraries(misuse PRIVATE bmdr::client)
endif()
