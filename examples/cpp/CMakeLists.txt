cmake_minimum_required(VERSION 3.20)
project(detrend_text LANGUAGES CXX)

find_package(everest 0.1 REQUIRED)
add_executable(detrend_text detrend_text.cpp)
target_link_libraries(detrend_text PRIVATE everest::everest)
