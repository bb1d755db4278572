#if !defined(_WIN32) && !defined(_GNU_SOURCE)
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): for dladdr. */
#define _GNU_SOURCE
#endif

#include "caller.h"

#include "format/bytes.h"

#include <stdlib.h>
#include <string.h>

#if defined(_WIN32)
#include <windows.h>
#else
#include <dlfcn.h>
#endif

/* Sets the pointer at `found`, to a function or a variable of the caller's own library. */
#if defined(_WIN32)
static bool find_symbol(const void *caller, const char *name, void *found) {
    const DWORD how =
        GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT;
    HMODULE library = NULL;
    const FARPROC symbol =
        GetModuleHandleExA(how, caller, &library) ? GetProcAddress(library, name) : NULL;
    memcpy(found, &symbol, sizeof symbol);
    return symbol != NULL;
}
#else
static bool find_symbol(const void *caller, const char *name, void *found) {
    Dl_info home;
    if (!dladdr(caller, &home)) {
        return false;
    }
    /* A program that has HDF5 linked into it cannot be opened by its name. */
    void *library = dlopen(home.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
    library = library ? library : dlopen(NULL, RTLD_LAZY);
    void *symbol = library ? dlsym(library, name) : NULL;
    if (library) {
        dlclose(library);
    }
    /* The search goes on into other libraries, and one of those may be another HDF5. */
    Dl_info owner;
    const bool is_own = symbol && dladdr(symbol, &owner) && owner.dli_fbase == home.dli_fbase;
    memcpy(found, (const void *)&symbol, sizeof symbol);
    return is_own;
}
#endif

static bool has_wide_handles(const void *caller) {
    int (*get_version)(unsigned *major, unsigned *minor, unsigned *release) = NULL;
    unsigned major = 0, minor = 0, release = 0;
    return find_symbol(caller, "H5get_libversion", (void *)&get_version) &&
           get_version(&major, &minor, &release) >= 0 && (major > 1 || minor >= 10);
}

bool find_hdf5(const void *caller, Hdf5 *hdf5, NllError *error) {
#define FIND(name) find_symbol(caller, #name, (void *)&hdf5->name)
    return (has_wide_handles(caller) && FIND(H5Pget_nfilters) && FIND(H5Pget_filter2) &&
            FIND(H5Pmodify_filter) && FIND(H5Pget_chunk) && FIND(H5Pfill_value_defined) &&
            FIND(H5Pget_fill_value) && FIND(H5Tget_class) && FIND(H5Tget_order) &&
            FIND(H5Tget_sign) && FIND(H5Tget_size) && FIND(H5Tget_precision) &&
            FIND(H5Tget_ebias) && FIND(H5Tget_fields)) ||
           FAIL(error, NLL_ERROR_UNSUPPORTED,
                "cannot create a dataset, because this program's HDF5 is older than 1.10 or hides "
                "its functions; link the program to a shared libhdf5, or use `nll repack`");
#undef FIND
}

void push_error(const void *caller, const NllError *error) {
    int (*push)(Handle stack, const char *file, const char *function, unsigned line, Handle owner,
                Handle major, Handle minor, const char *format, ...) = NULL;
    const Handle *owner = NULL, *major = NULL, *minor = NULL;
    const Handle current_stack = 0;
    if (has_wide_handles(caller) && find_symbol(caller, "H5Epush2", (void *)&push) &&
        find_symbol(caller, "H5E_ERR_CLS_g", (void *)&owner) &&
        find_symbol(caller, "H5E_PLINE_g", (void *)&major) &&
        find_symbol(caller, "H5E_CALLBACK_g", (void *)&minor)) {
        push(current_stack, "libh5nll", "nll", 0, *owner, *major, *minor, "nll filter: %s",
             error->message);
    }
}

/* Only on Windows may two libraries of a process have different heaps. */
void *allocate_for(const void *caller, size_t size) {
#if defined(_WIN32)
    void *(*allocate_memory)(size_t size, unsigned should_clear) = NULL;
    if (find_symbol(caller, "H5allocate_memory", (void *)&allocate_memory)) {
        return allocate_memory(size, 0);
    }
#endif
    (void)caller;
    return malloc(size);
}

void free_for(const void *caller, void *memory) {
#if defined(_WIN32)
    int (*free_memory)(void *memory) = NULL;
    if (find_symbol(caller, "H5free_memory", (void *)&free_memory)) {
        free_memory(memory);
        return;
    }
#endif
    (void)caller;
    free(memory);
}
