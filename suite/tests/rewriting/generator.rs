//! Writes random functions in assembly, for `programs/harness.c` to call.
//!
//! A *family* of functions agrees on which registers point to the middle of the data, which hold an
//! index under 8, and which hold anything. Its first is called with random registers and flags.

use crate::forms::{self, Form};
use fastrand::Rng;
use std::fmt::Write;

/// From the middle of the data to either end.
const HALF: i64 = 512;
const CONDITIONS: [&str; 16] = ["o", "no", "b", "ae", "e", "ne", "be", "a", "s", "ns", "p", "np", "l", "ge", "le", "g"];
const REGISTERS: [&str; 15] = [
    "rax eax ax al",
    "rcx ecx cx cl",
    "rdx edx dx dl",
    "rbx ebx bx bl",
    "rbp ebp bp bpl",
    "rsi esi si sil",
    "rdi edi di dil",
    "r8 r8d r8w r8b",
    "r9 r9d r9w r9b",
    "r10 r10d r10w r10b",
    "r11 r11d r11w r11b",
    "r12 r12d r12w r12b",
    "r13 r13d r13w r13b",
    "r14 r14d r14w r14b",
    "r15 r15d r15w r15b",
];

pub struct Generator {
    rng: Rng,
    forms: Vec<Form>,
    is_fixed: bool,
    text: String,
    /// Cold parts, which follow their function.
    cold: String,
    labels: usize,
    /// Two pointers, an index, a register that points to a function, and the others.
    roles: [&'static str; 15],
    callees: Vec<String>,
    /// As far as the ABI goes, a call leaves nothing in them.
    has_flags: bool,
    has_stack: bool,
}

impl Generator {
    pub fn new(seed: u64, is_fixed: bool) -> Self {
        let text = ".intel_syntax noprefix\n.section .note.GNU-stack,\"\",@progbits\n.text\n".into();
        let (rng, forms, cold, callees) = (Rng::with_seed(seed), forms::all(), String::new(), Vec::new());
        Self {
            rng,
            forms,
            is_fixed,
            text,
            cold,
            labels: 0,
            roles: REGISTERS,
            callees,
            has_flags: false,
            has_stack: true,
        }
    }

    /// `cases` lists the families, and `starts` how far each instruction is from `generated`.
    pub fn families(mut self, count: usize) -> String {
        self.text +=
            ".globl generated, cases, starts\ngenerated: int3\n.section .rodata.starts,\"a\"\nstarts:\n.text\n";
        (0..count).for_each(|number| self.family(number));
        self.text += ".section .rodata.starts\n.long 0\n.data\n.balign 8\ncases:\n";
        (0..count).for_each(|number| writeln!(self.text, ".quad case{number}").unwrap());
        self.text + ".quad 0\n"
    }

    /// For each form, `strayN` touches bytes of which only the last is past what `middle` points to.
    pub fn strays(mut self) -> String {
        let forms = self.forms.clone();
        self.text += ".globl generated, cases, starts\ngenerated: int3\nstarts: int3\n";
        for (number, form) in forms.iter().enumerate() {
            self.rng.shuffle(&mut self.roles);
            self.function(&format!("stray{number}"), |it| {
                it.emit("mov %P, [rip + middle]; mov %R, %P; mov %I, 0");
                it.maybe("cmp %q, %q");
                it.touch(*form, Some(HALF + 1 - form.width));
                it.maybe("set%c %b");
                it.emit("ret");
            });
        }
        self.text += ".data\n.balign 8\ncases:\n";
        (0..forms.len()).for_each(|number| writeln!(self.text, ".quad stray{number}").unwrap());
        self.text + ".quad 0\n"
    }

    fn label(&mut self) -> String {
        self.labels += 1;
        format!(".L{}", self.labels)
    }

    /// `%P` and `%R` are the pointers, `%I` is the index and `%F` the function; `forms` has the others.
    fn emit(&mut self, lines: &str) {
        for line in lines.split(';').map(str::trim) {
            let mut parts = line.split('%');
            let mut line = parts.next().unwrap().to_owned();
            for part in parts {
                let key = part.chars().next().unwrap();
                let role = "PRIF".find(key).unwrap_or_else(|| self.rng.usize(4..15));
                line += &match key {
                    'c' => CONDITIONS[self.rng.usize(..16)].to_owned(),
                    'v' => self.rng.usize(..16).to_string(),
                    _ => self.roles[role].split(' ').nth("qdwb".find(key).unwrap_or(0)).unwrap().to_owned(),
                };
                line += &part[1..];
            }
            if !line.ends_with(':') && !line.starts_with('.') {
                self.text += "0: .pushsection .rodata.starts,\"a\"; .long 0b - generated; .popsection; ";
            }
            writeln!(self.text, "{line}").unwrap();
        }
    }

    fn maybe(&mut self, lines: &str) {
        if self.rng.bool() {
            self.emit(lines);
        }
    }

    fn function(&mut self, name: &str, body: impl FnOnce(&mut Self)) {
        self.maybe(".p2align 4");
        self.emit(&format!(".type {name}, @function; {name}:; .cfi_startproc"));
        self.maybe("endbr64");
        self.has_flags = false;
        body(self);
        self.emit(&format!(".cfi_endproc; .size {name}, . - {name}"));
        self.text += &std::mem::take(&mut self.cold);
    }

    fn family(&mut self, number: usize) {
        self.rng.shuffle(&mut self.roles);
        self.callees.clear();
        self.function(&format!("keeper{number}"), |it| it.emit("mov %d, [%P + 8]; mov [%R - 3], %b; ret"));
        self.function(&format!("setter{number}"), |it| it.emit(&format!("cmp %b, [%R]; jmp keeper{number}")));
        self.callees = vec![format!("keeper{number}"), format!("setter{number}")];
        for (member, len) in [0, 1, 2, 6].into_iter().enumerate() {
            let name = format!("member{number}_{member}");
            self.function(&name, |it| {
                it.block(len, 1);
                let tail = format!("jmp {}", it.callee());
                let is_tail_call = it.rng.u8(..4) == 0;
                it.emit(if is_tail_call { &tail } else { "ret" });
            });
            self.callees.push(name);
        }
        self.function(&format!("case{number}"), |it| {
            it.emit(&format!("mov %P, [rip + middle]; mov %R, %P; mov %I, 3; lea %F, [rip + member{number}_1]"));
            it.has_flags = true;
            it.block(24, 3);
            it.need_flags();
            it.emit("pushfq; pop %F; and %F, 0xcd5; sub %P, [rip + middle]; sub %R, [rip + middle]; ret");
        });
    }

    fn callee(&mut self) -> String {
        self.callees[self.rng.usize(..self.callees.len())].clone()
    }

    fn need_flags(&mut self) {
        if !std::mem::replace(&mut self.has_flags, true) {
            self.emit("cmp %d, %d");
        }
    }

    /// With `offset` from the middle, or anywhere in the data.
    fn touch(&mut self, form: Form, offset: Option<i64>) {
        let (scale, bias) = (1 << self.rng.u8(..4), self.rng.i64(-0x7fff_0000..0x7fff_0000));
        let (near, far) = (self.rng.i64(-40..40), self.rng.i64(-HALF..HALF - 128));
        let inside = offset.unwrap_or([0, near, near, far][self.rng.usize(..4)]);
        let edge = offset.unwrap_or([-HALF, HALF - form.width, inside][self.rng.usize(..3)]);
        let pointer = ["%P", "%R"][self.rng.usize(..2)];
        let (before, operand, after) = match self.rng.u8(..9) {
            0 | 1 => (None, format!("[{pointer} + %I * {scale} + {inside}]"), None),
            2 => (None, format!("[%I + {pointer} + {inside}]"), None),
            3 => (None, format!("[{pointer} * 1 + {edge}]"), None),
            4 => (Some(-bias), format!("[{pointer} + {}]", edge + bias), Some(bias)),
            5 => (None, format!("[{pointer} + {edge}]"), None),
            _ => (None, format!("[{pointer} + {inside}]"), None),
        };
        let shift = |by: Option<i64>| by.map(|by| format!("lea {pointer}, [{pointer} + {by}]"));
        let lines = [shift(before), Some(form.text.replace('M', &operand)), shift(after)];
        lines.iter().flatten().for_each(|line| self.emit(line));
    }

    /// It starts and ends with flags, unless it is a function's whole body.
    fn inner(&mut self, depth: usize) {
        let len = self.rng.usize(..5);
        self.block(len, depth - 1);
        self.need_flags();
    }

    fn block(&mut self, len: usize, depth: usize) {
        for _ in 0..len {
            match self.rng.u8(..16) {
                0..=2 if depth != 0 => self.control(depth),
                3 | 4 if self.has_stack => self.calls(),
                5 if self.has_stack => self.special(),
                6 | 7 => self.filler(),
                _ => {
                    let form = self.forms[self.rng.usize(..self.forms.len())];
                    if form.reads_flags() {
                        self.need_flags();
                    }
                    if self.has_stack || !form.uses_stack() {
                        self.touch(form, None);
                    }
                }
            }
        }
    }

    fn filler(&mut self) {
        const LINES: [&str; 14] = [
            "nop",
            "nop dword ptr [%P + %I]",
            "xchg %P, %R",
            "mov %P, [rip + middle]",
            "mov %I, 7",
            "stc",
            "inc %d",
            "movzx %I, byte ptr [%P + %I]; and %I, 7",
            "adc %q, %q",
            "set%c %b",
            "prefetcht0 [%P + 4096]",
            "add %q, [rip + scratch]; mov dword ptr [rip + scratch], 0x12345678",
            "cmp %q, %q; cmc",
            "mov %d, fs:[tls@tpoff]; mov fs:[tls@tpoff], %d",
        ];
        self.need_flags();
        let line = LINES[self.rng.usize(..LINES.len())];
        self.emit(line);
    }

    /// Little or nothing lies between them, so springboards are short of room.
    fn calls(&mut self) {
        if self.rng.u8(..4) == 0 {
            self.need_flags();
            let callee = self.callees[self.rng.usize(..2)].clone();
            return self.emit(&format!("mov %b, [%R + 1]; call {callee}; mov %d, [%P]; set%c %b; cmp %d, %d"));
        }
        for _ in 0..self.rng.usize(1..if self.callees.len() == 6 { 40 } else { 4 }) {
            let direct = format!("call {}", self.callee());
            // Only a family's first function may call through the register, so that calls end.
            let is_indirect = self.callees.len() == 6 && self.rng.bool();
            self.emit(if is_indirect { "call %F" } else { &direct });
            let between =
                ["mov %d, [%P]", "add [%R], %b", "mov %q, [%P + 8]", "mov %d, %d", "nop"][self.rng.usize(..5)];
            self.maybe(between);
        }
        self.has_flags = false;
    }

    /// Instructions that are tied to registers, which are saved around them.
    fn special(&mut self) {
        let (size, count) = (['b', 'w', 'd', 'q'][self.rng.usize(..4)], self.rng.usize(..20));
        let repeated = ["rep movs", "rep stos", "movs", "stos", "lods", "repe cmps", "repne scas", "cmps", "scas"];
        let string = format!("{}{size}", repeated[self.rng.usize(..repeated.len())]);
        let indexes = "vpsrld ymm1, ymm2, 27; vpsrlq ymm3, ymm2, 59";
        let lines = match self.rng.usize(..[7, 9, 11][forms::level()]) {
            0 | 1 => string,
            2 => format!("std; {string}; cld"),
            3 => "jrcxz 2f; 1:; adc al, [rsi + rcx]; loop 1b; 2:".into(),
            4 => "and ecx, 1; cmp eax, 9; mov al, [rsi]; shl eax, cl; mov ah, [rdi]; adc eax, 1".into(),
            5 => "lock cmpxchg [rdi], ecx; maskmovdqu xmm1, xmm2; mov ah, [rsi]; lahf".into(),
            6 => "push r11; mov eax, 24; mov ecx, [rsi]; syscall; mov ecx, [rdi]; pop r11".into(),
            7 => format!("{indexes}; vpgatherdd ymm4, [rsi + ymm1 * 4 + 8], ymm5"),
            8 => format!("{indexes}; vgatherqpd ymm6, [rdi + ymm3 * 8], ymm7"),
            9 => "vpsrld zmm18, zmm2, 27; kmovq k3, k1; vpgatherdd zmm4{k3}, [rsi + zmm18 * 2]".into(),
            _ => "vpsrlq zmm3, zmm5, 59; kmovq k3, k2; vpscatterqq [rdi + zmm3 * 8]{k3}, zmm6".into(),
        };
        self.need_flags();
        self.emit("push rax; push rcx; push rsi; push rdi; push %q; pop rax; mov rsi, [rip + middle]");
        self.emit(&format!("lea rdi, [rsi + 171]; mov ecx, {count}; {lines}"));
        self.emit("lea eax, [rax + rcx]; mov [rip + scratch], eax; pop rdi; pop rsi; pop rcx; pop rax");
        self.emit("mov %d, [rip + scratch]");
    }

    fn control(&mut self, depth: usize) {
        let [first, second, end] = [(); 3].map(|()| self.label());
        self.need_flags();
        match self.rng.u8(..6) {
            0 if self.has_stack => {
                self.emit(&format!("push 3; {first}:"));
                self.inner(depth);
                self.emit(&format!("dec qword ptr [rsp]; jnz {first}; lea rsp, [rsp + 8]"));
            }
            1 if self.has_stack => {
                let offset = 8 * self.rng.u8(2..16);
                self.emit(&format!("mov [rsp - 8], %q; mov [rsp - {offset}], %q; mov [rsp - 128], %q"));
                self.has_stack = false;
                self.inner(depth);
                self.has_stack = true;
                self.emit(&format!("add %q, [rsp - 8]; add %q, [rsp - {offset}]; add %q, [rsp - 128]"));
            }
            2 => {
                self.emit(&format!("j%c {first}"));
                let hot = std::mem::take(&mut self.text);
                self.emit(&format!(".cfi_startproc; {first}:"));
                self.inner(1);
                self.emit(&format!("jmp {end}; .cfi_endproc"));
                self.cold += &std::mem::replace(&mut self.text, hot);
            }
            3 => self.table(depth, &end),
            _ => {
                self.emit(&format!("j%c {second}"));
                self.inner(depth);
                self.emit(&format!("jmp {end}; {second}:"));
                self.inner(depth);
            }
        }
        self.emit(&format!("{end}:"));
    }

    /// Its cases may be empty, and may fall through.
    fn table(&mut self, depth: usize, end: &str) {
        let (table, cases) = (self.label(), [(); 8].map(|()| self.label()));
        self.emit("movzx %I, byte ptr [%P + %I]; and %I, 7");
        if self.is_fixed {
            self.emit(&format!("jmp [{table} + %I * 8]"));
        } else {
            self.emit(&format!("lea %R, [rip + {table}]; movsxd %I, [%R + %I * 4]; add %I, %R; mov %R, %P; jmp %I"));
        }
        for case in &cases {
            let entry = if self.is_fixed { format!(".quad {case}") } else { format!(".long {case} - {table}") };
            let start = if *case == cases[0] { format!(".balign 8; {table}:; ") } else { String::new() };
            self.emit(&format!(".pushsection .rodata; {start}{entry}; .popsection"));
        }
        for case in &cases {
            self.emit(&format!("{case}:"));
            if !self.is_fixed {
                self.emit("mov %I, 2");
                self.has_flags = false;
            }
            self.inner(depth.min(2));
            self.maybe(&format!("jmp {end}"));
        }
    }
}
