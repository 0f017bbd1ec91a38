//! What assembly may do and compilers do not. Each function takes a block of 56 bytes, and returns a number.

use crate::command_support::Project;
use crate::{assert_same_results, faulting_functions, number, probed};
use serde_json::Value;

const MAIN: &str = r#"#include "test.h"
long f(char *);
int main(int argc, char **argv) {
    // No guard page can follow so closely.
    char *block = memset(malloc(56), 0xf7, 56);
    printf("%lx\n", f(block + (argc > 1 ? atoi(argv[1]) : 0)));
    free(block);
    return 0;
}
"#;

/// In `text`, `|` ends one function and starts the next. The first is `f`.
fn build(text: &str, flags: &[&str]) -> Project {
    let (project, text) = (Project::new(), text.replace('|', "\n.cfi_endproc; .cfi_startproc\n"));
    let head = ".intel_syntax noprefix; .section .note.GNU-stack,\"\",@progbits; .text; .globl f; .type f, @function";
    project.write("f.s", format!("{head}; f: .cfi_startproc\n{text}\n.cfi_endproc; .size f, . - f\n"));
    project.build("program.c", MAIN, &[flags, &[project.path("f.s").to_str().unwrap()]].concat());
    project
}

#[track_caller]
fn check(text: &str, flags: &[&str], left_alone: u64) -> Value {
    let coverage = assert_same_results(&build(text, flags), &[], text);
    assert!(coverage["reason"].is_null(), "{text}: {coverage}");
    assert_eq!(number(&coverage, "unprobed_functions"), left_alone, "{text}: {coverage}");
    coverage
}

const FIXED: &[&str] = &["-no-pie"];

/// The probe of a byte that matches clears the carry.
#[test]
fn flags_cross_the_ends_of_functions() {
    let result = "setc al; movzx eax, al; ret";
    for text in [
        "xor eax, eax; stc; mov ecx, [rdi]; call g; RESULT | g: ret",
        "call g; inc edx; jmp 1f; 1: RESULT | g: cmp eax, eax; stc; mov ecx, [rdi]; ret",
        "call g; RESULT | g: jmp h | h: call i; ret | i: cmp eax, eax; stc; mov ecx, [rdi]; ret",
        "cmp eax, eax; stc; mov ecx, [rdi]; jmp g | g: dec ecx; jnz 1f; 1: RESULT",
        "cmp eax, eax; stc; mov ecx, [rdi]; jmp g | g: call h; RESULT | h: ret",
        "cmp eax, eax; stc; mov ecx, [rdi]; jmp g | g: jrcxz 1f; 1: RESULT",
        "cmp eax, eax; stc; mov ecx, [rdi]; dec ecx; jz g | RESULT | g: xor eax, eax; ret",
    ] {
        check(&text.replace("RESULT", result), &[], 0);
    }
}

#[test]
fn a_split_stack_goes_on_after_the_return() {
    let text =
        "xor eax, eax; test rdi, rdi; jz 1f; mov r11d, 0; call g; ret; 1: add eax, [rdi]; add eax, [rdi + 4]; ret
        | g: mov rcx, [rsp]; inc rcx; call rcx; ret";
    let (outcome, json, _) = probed(&build(text, &[]), &["./program", "52"]);
    assert_eq!(faulting_functions(&json), ["f"], "{outcome}");
}

#[test]
fn data_in_a_function_stays_as_it_is() {
    // The data reads as an access.
    let data = ".byte 0x8b, 0x07, 0x8b, 0x07, 0x8b, 0x07, 0x8b, 0x07";
    check(&format!("call 1f; {data}; 1: pop rax; mov rax, [rax]; ret"), &[], 1);
    check(&format!("xor ecx, ecx; call g; 1: {data}; mov rax, [1b + rcx * 8]; ret | g: ret"), FIXED, 1);
}

/// Each jumps to the second access, which a springboard at the first would cover.
#[test]
fn computed_targets_are_left_alone() {
    let rest = "1: mov eax, [rdi]; 2: mov ecx, [rdi]; add eax, [rdi + 4]; ret";
    let (start, table) = ("xor eax, eax; test rdi, rdi; jz 1f", ".pushsection .rodata; .balign 8; t: .long");
    check(&format!("{start}; mov edx, [t]; jmp rdx; {rest}; {table} 2b, 1; .popsection"), FIXED, 1);
    check(&format!("{start}; mov edx, 2; add rdx, offset 1f; mov [rdi + 8], rdx; jmp [rdi + 8]; {rest}"), FIXED, 1);
    let sum = "lea rdx, [rip + 1f]; mov [rdi + 8], rdx; movsxd rcx, [rip + t]; add [rdi + 8], rcx; jmp [rdi + 8]";
    check(&format!("{start}; {sum}; {rest}; {table} 2b - 1b, 0; .popsection"), &[], 1);
}

#[test]
fn a_table_of_offsets_is_understood_beside_a_label() {
    let text = "lea rdx, [rip + 2f]; lea rsi, [rip + t]; xor eax, eax; jmp 1f; 1: movsxd rcx, [rsi + rax * 4]
        add rcx, rsi; jmp rcx; 2: mov eax, [rdi]; 3: add eax, [rdi + 4]; ret
        .pushsection .rodata; t: .long 3b - t, 2b - t; .popsection";
    check(text, &[], 0);
}

#[test]
fn the_farthest_displacements_are_no_harm() {
    for far in [0x7fff_ffbf, 0x7fff_ff7f, -0x7fff_ffff] {
        let text = format!("sub rdi, {far}; mov eax, [rdi + {far}]; ret; vmovups zmm0, [rdi + {far}]; ret");
        check(&text, &[], 0);
    }
}

#[test]
fn a_cold_part_has_no_frame_pointer_until_it_sets_one() {
    let text = "push rbp; mov rbp, rdi; jmp g | g: mov eax, [rbp]; mov rbp, rsp; pop rbp; ret";
    let (outcome, json, _) = probed(&build(text, &[]), &["./program", "56"]);
    assert_eq!(faulting_functions(&json), ["f"], "{outcome}");
}

#[test]
fn accesses_that_no_probe_can_tell_are_counted() {
    let coverage = check("xor ecx, ecx; bt [rdi], ecx; mov rsi, rdi; repne cmpsb; mov eax, [rdi]; ret", &[], 0);
    assert_eq!(number(&coverage, "accesses") - number(&coverage, "probed_accesses"), 2, "{coverage}");
}
