/* The layout of libheapward.so, for a quick start and a small footprint.

   A page fault also maps in the page's neighbours, as far as the ends of its mapping. So the code
   that `fast` mode runs has a mapping of its own, and the words that it writes share a few pages.

   The patterns match mangled names. One that misses costs only memory, and then
   suite/tests/footprint.rs says what to add. The file is for lld, Rust's default linker. */

PHDRS {
  headers PT_PHDR PHDRS;
  hot PT_LOAD FILEHDR PHDRS FLAGS(5);
  cold PT_LOAD FLAGS(5);
  data PT_LOAD FLAGS(6);
  dynamic PT_DYNAMIC FLAGS(6);
  tls PT_TLS FLAGS(4);
  relro 0x6474e552 FLAGS(4); /* PT_GNU_RELRO */
  unwind PT_GNU_EH_FRAME FLAGS(4);
  stack PT_GNU_STACK FLAGS(6);
  note PT_NOTE FLAGS(4);
}

SECTIONS {
  . = SIZEOF_HEADERS;
  .note.gnu.build-id : { *(.note.gnu.build-id) } :hot :note
  .gnu.hash : { *(.gnu.hash) } :hot
  .dynsym : { *(.dynsym) }
  .dynstr : { *(.dynstr) }
  .gnu.version : { *(.gnu.version) }
  .gnu.version_r : { *(.gnu.version_r) }
  .rela.dyn : { *(.rela.dyn .rela.got .rela.tdata* .rela.init_array* .rela.data*) }
  .rela.plt : { *(.rela.plt) }
  .rodata : {
    *(.rodata .rodata.[!_]* .rodata.*heapward3abi* .rodata.*heapward4heap* .rodata.*heapward3sys*)
    *(.rodata.*heapward..* .rodata.*heapward_wire7options* .rodata.*10unobserved*)
  }
  .plt : { *(.plt .plt.*) }
  .text : {
    /* Assembly and the exports, whose names are not mangled. */
    *.rcgu.o(.text .text.[!_u]* .text.unlink .text._[!RZ]* .text._Z[!N]*)
    *libc_nonshared.a:*(.text)
    /* The share of the standard library and of other crates. */
    *(.text.*9once_cell4race* .text.*4spin4once*)
    *(.text.*ARGV_INIT_ARRAY* .text.*8converts9from_utf8* .text.*6FnOnce9call_once17h* .text.*core..slice..iter*)
    *(.text.*heapward_wire7options* .text.*heapward6report13initial_state* .text.*heapward7measure10unobserved*unchecked*)
    *(.text.*3abi5start* .text.*3abi11constructor* .text.*3abi5route*)
    *(.text.*3abi5calls* .text.*3abi6malloc* .text.*3abi3cxx* .text.*3abi4exit* .text.*5hooks6stderr*)
    *(.text.*7wrapper5enter* .text.*7wrapper8dispatch* .text.*libc_calls5table*7general*)
    *(.text.*11short_paths*7general* .text.*11short_paths*6memcpy6memcpy*)
    *(.text.*3sys3brk* .text.*3sys5bytes* .text.*3sys3cpu* .text.*3sys4lock* .text.*3sys6locked* .text.*3sys6memory*)
    *(.text.*3sys7options* .text.*3sys7private* .text.*3sys7process* .text.*3sys6signal* .text.*3sys7symbols*)
    *(.text.*3sys7context* .text.*3sys6loader* .text.*3sys6thread* .text.*3sys11thread_exit* .text.*heapward..sys*)
    *(.text.*4heap4fits* .text.*4heap6errors* .text.*4heap11address_map* .text.*4heap5pages* .text.*4heap5arena*)
    *(.text.*4heap6mapped* .text.*4heap4slab* .text.*4heap5block* .text.*4heap5cache* .text.*4heap5calls*)
    *(.text.*4heap5start* .text.*4heap7inspect5stats* .text.*heapward..heap* .text.*5hooks4keys* .text.*4code7on_init*)
    /* Last, what many programs never call. */
    *(.text.*3abi4fork* .text.*5hooks4exec* .text.*5hooks5jumps* .text.*5hooks5pages* .text.*5hooks6dlopen*)
    *(.text.*8lock_all*4hook* .text.*15before_becoming* .text.*5hooks7syscall* .text.*7sandbox8on_prctl* .text.*7sandbox9intercept*)
    *(.text.*11descriptors7exports*)
    *(.text.*3abi7signals* .text.*3abi9emergency* .text.*3abi10statistics*)
    *(.text.*4leak7may_act* .text.*14wants_launches* .text.*14notice_unloads* .text.*10is_runtime*)
    *(.text.*5pause5pause* .text.*drop_in_place*Paused*)
  }

  /* The kernel would join two mappings that follow each other both in memory and in the file. */
  . += CONSTANT(MAXPAGESIZE);
  .text.cold : { *(.text .text.*) } :cold
  HIDDEN(etext = .);
  .rodata.cold : { *(.rodata.*) }
  .eh_frame_hdr : { *(.eh_frame_hdr) } :cold :unwind
  .eh_frame : { KEEP(*(.eh_frame)) } :cold
  .gcc_except_table : { *(.gcc_except_table*) }

  . = ALIGN(CONSTANT(MAXPAGESIZE));
  /* The read-only part that follows keeps this out of the mapping of the other data. */
  .data.cold : {
    *(.data.*13reporter_lock5STATE* .data.*7profile5STATE* .data.*MAPPINGS_CACHE* .data.*HISTORIES* .data.*8variants*)
    . = ALIGN(CONSTANT(MAXPAGESIZE));
  } :data
  .tdata : { *(.tdata .tdata.*) } :data :tls :relro
  .tbss : { *(.tbss .tbss.*) }
  .init_array : { KEEP(*(.init_array.* .init_array)) } :data :relro
  .got : { *(.got) }
  .got.plt : { *(.got.plt) }
  .data.rel.ro : {
    *(.data.rel.ro .data.rel.ro.*)
    /* For `pthread_atfork`, in place of the start files. Null says that we are never unloaded. */
    . = ALIGN(8);
    HIDDEN(__dso_handle = .);
    QUAD(0)
    . = ALIGN(CONSTANT(MAXPAGESIZE));
  }

  .data : {
    *(.data.*WRAPPER*)
    . = ALIGN(CONSTANT(MAXPAGESIZE));
    *(.data .data.*)
  } :data
  /* On the page that the loader has just written. Its first read would map in all of the data. */
  .dynamic : { *(.dynamic) } :data :dynamic
  .bss : {
    /* Large statics come first, so that the small ones are left together. */
    *(.bss.*7options4COPY*)
    *(.bss.*5EMPTY* .bss.*6ARENAS*)
    *(.bss.*5STACK* .bss.*5TABLE* .bss.*5CACHE* .bss.*5SLOTS* .bss.*STACKS_OF_SITE* .bss.*8SEGMENTS*)
    *(.bss.*PAGE_ON_TRIAL* .bss.*5KNOWN* .bss.*7HISTORY* .bss.*4PATH* .bss.*8METADATA*)
    *(.bss.*3MAP*)
    . = ALIGN(CONSTANT(MAXPAGESIZE));
    *(.bss .bss.*)
  } :data
}
