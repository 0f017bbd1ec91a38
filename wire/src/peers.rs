//! Other allocators that can be preloaded.

/// Each one's name, and the names that its library goes by, the preferred one first.
pub const PEERS: [(&str, &[&str]); 6] = [
    ("mimalloc", &["libmimalloc.so.3", "libmimalloc.so.2", "libmimalloc.so"]),
    ("jemalloc", &["libjemalloc.so.2", "libjemalloc.so"]),
    ("tcmalloc", &["libtcmalloc_minimal.so.4", "libtcmalloc.so.4"]),
    ("snmalloc", &["libsnmallocshim.so"]),
    ("tbbmalloc", &["libtbbmalloc_proxy.so.2"]),
    ("hardened_malloc", &["libhardened_malloc.so"]),
];
