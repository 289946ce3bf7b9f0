cmake_minimum_required(VERSION 3.13)
project(job C)

set(WANTED 0.1 CACHE STRING "The version of shmheap to ask for")
find_package(shmheap ${WANTED} REQUIRED)

add_executable(job job.c)
target_link_libraries(job PRIVATE shmheap::shmheap)

add_executable(job-static job.c)
target_link_libraries(job-static PRIVATE shmheap::static)
