// Names and versions that glibc exports, but no longer declares.
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

__typeof__(memcpy) old_memcpy;
__asm__(".symver old_memcpy, memcpy@GLIBC_2.2.5");

__typeof__(bzero) __bzero;
__typeof__(rawmemchr) __rawmemchr;
__typeof__(strcasecmp) __strcasecmp;
__typeof__(printf) _IO_printf;
__typeof__(fprintf) _IO_fprintf;
__typeof__(sprintf) _IO_sprintf;
__typeof__(vfprintf) _IO_vfprintf;
__typeof__(vsprintf) _IO_vsprintf;
__typeof__(vsnprintf) __vsnprintf;
__typeof__(puts) _IO_puts;
__typeof__(fputs) _IO_fputs;
__typeof__(fwrite) _IO_fwrite;
__typeof__(fread) _IO_fread;
__typeof__(fgets) _IO_fgets;
__typeof__(fopen) _IO_fopen;
__typeof__(read) __read;
__typeof__(pread64) __pread64;
__typeof__(write) __write;
__typeof__(pwrite64) __pwrite64;
__typeof__(send) __send;
__typeof__(open) __open, __open64;
char *_IO_gets(char *);
int __xstat(int, const char *, struct stat *);
__typeof__(__xstat) __xstat64, __lxstat, __lxstat64;
