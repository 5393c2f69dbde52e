# One extension module for each source file, named after it.
file(GLOB sources CONFIGURE_DEPENDS *.cc)
foreach(source ${sources})
    get_filename_component(name ${source} NAME_WE)
    pybind11_add_module(bind_${name} NO_EXTRAS ${source})
    set_target_properties(bind_${name} PROPERTIES OUTPUT_NAME ${name})
    target_link_libraries(bind_${name} PRIVATE stcdma_kernels)
    target_compile_options(bind_${name} PRIVATE -O1) # glue only: favour build time
    list(APPEND bindings bind_${name})
endforeach()
set(STCDMA_BINDINGS ${bindings} PARENT_SCOPE)
