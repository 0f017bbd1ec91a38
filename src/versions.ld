/* The versions that exports carry; see src/sys/symbols/version.rs. The file is for lld: GNU ld
   refuses named versions beside the list of exports that rustc gives it. */

VERSION {
  /* The loader binds a reference that has no version to a library's first, even if it is hidden. */
  UNVERSIONED {};
  GLIBC_2.2.5 {}; GLIBC_2.4 {}; GLIBC_2.10 {}; GLIBC_2.14 {}; GLIBC_2.15 {}; GLIBC_2.16 {};
  GLIBC_2.24 {}; GLIBC_2.26 {}; GLIBC_2.33 {}; GLIBC_2.38 {}; GLIBC_2.43 {};
  LIBBSD_0.0 {}; LIBBSD_0.5 {};
}

/* What such a reference gets from glibc. */
"memcpy@UNVERSIONED" = "memcpy@GLIBC_2.2.5";
"posix_spawn@UNVERSIONED" = "posix_spawn@GLIBC_2.2.5";
"posix_spawnp@UNVERSIONED" = "posix_spawnp@GLIBC_2.2.5";

/* `dlvsym` passes over an export that has no version, and would give out glibc's allocator. The bare
   names stay, because a program may have been linked to another allocator's versions. */
"malloc@GLIBC_2.2.5" = malloc;
"calloc@GLIBC_2.2.5" = calloc;
"realloc@GLIBC_2.2.5" = realloc;
"free@GLIBC_2.2.5" = free;
"cfree@GLIBC_2.2.5" = cfree;
"memalign@GLIBC_2.2.5" = memalign;
"valloc@GLIBC_2.2.5" = valloc;
"pvalloc@GLIBC_2.2.5" = pvalloc;
"posix_memalign@GLIBC_2.2.5" = posix_memalign;
"malloc_usable_size@GLIBC_2.2.5" = malloc_usable_size;
"malloc_trim@GLIBC_2.2.5" = malloc_trim;
"malloc_stats@GLIBC_2.2.5" = malloc_stats;
"mallopt@GLIBC_2.2.5" = mallopt;
"mallinfo@GLIBC_2.2.5" = mallinfo;
"__libc_malloc@GLIBC_2.2.5" = __libc_malloc;
"__libc_calloc@GLIBC_2.2.5" = __libc_calloc;
"__libc_realloc@GLIBC_2.2.5" = __libc_realloc;
"__libc_free@GLIBC_2.2.5" = __libc_free;
"__libc_memalign@GLIBC_2.2.5" = __libc_memalign;
"__libc_valloc@GLIBC_2.2.5" = __libc_valloc;
"__libc_pvalloc@GLIBC_2.2.5" = __libc_pvalloc;
"__libc_mallopt@GLIBC_2.2.5" = __libc_mallopt;
"__libc_mallinfo@GLIBC_2.2.5" = __libc_mallinfo;
"malloc_info@GLIBC_2.10" = malloc_info;
"aligned_alloc@GLIBC_2.16" = aligned_alloc;
"reallocarray@GLIBC_2.26" = reallocarray;
"mallinfo2@GLIBC_2.33" = mallinfo2;
"free_sized@GLIBC_2.43" = free_sized;
"free_aligned_sized@GLIBC_2.43" = free_aligned_sized;
