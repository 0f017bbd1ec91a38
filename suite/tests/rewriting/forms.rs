//! The instructions that generated functions touch memory with.
//!
//! `M` stands for the operand. `%q`, `%d`, `%w` and `%b` are a register that holds no pointer, in each
//! size; `%v` is the number of a vector register, and `%c` a condition. Each form leaves a flag alone, or
//! makes it depend on nothing but its operands.

#[derive(Clone, Copy)]
pub struct Form {
    /// In bytes. Lanes that are off count.
    pub width: i64,
    pub text: &'static str,
}

impl Form {
    pub fn reads_flags(self) -> bool {
        ["%c", "adc", "sbb", "rcl"].iter().any(|part| self.text.contains(part))
    }

    pub fn uses_stack(self) -> bool {
        self.text.contains("push")
    }
}

const BASE: &str = "
    1 mov %b, M | mov M, %b | movzx %d, byte ptr M | movsx %q, byte ptr M | set%c M | cmp byte ptr M, 0xf7
    1 inc byte ptr M | xchg %b, M | test M, %b | mov byte ptr M, 0xf7 | adc M, %b | not byte ptr M
    2 mov %w, M | mov M, %w | movzx %d, word ptr M | sub M, %w | pinsrw xmm%v, word ptr M, 3
    4 mov %d, M | mov M, %d | movsxd %q, dword ptr M | cmov%c %d, M | add %d, M | lock xadd M, %d | movnti M, %d
    4 sbb %d, M | dec dword ptr M | mov dword ptr M, 0xf7f7f7f7 | movss xmm%v, M | movd M, xmm%v | ucomiss xmm%v, M
    4 lock bts dword ptr M, 5; setc %b; cmp %d, 1 | imul %d, M, 77; seto %b; cmp %d, 9
    8 mov %q, M | mov M, %q | adc %q, M | cmov%c %q, M | lock add M, %q | xor M, %q | neg qword ptr M | cmp %q, M
    8 push qword ptr M; pop %q | push %q; pop qword ptr M | movq xmm%v, qword ptr M | movhps M, xmm%v
    8 movsd xmm%v, M | movq mm1, M; movq %q, mm1; emms | rcl qword ptr M, 1
    10 fld tbyte ptr M; fstp st(0) | fld1; fstp tbyte ptr M
    16 movups xmm%v, M | movdqu M, xmm%v";

const AVX2: &str = "
    1 vpbroadcastb ymm%v, byte ptr M
    4 vbroadcastss ymm%v, dword ptr M | vinsertps xmm%v, xmm%v, M, 0x10 | rorx %d, M, 7
    8 vpmovzxbd ymm%v, qword ptr M | shlx %q, M, %q | movbe M, %q
    16 vpaddd xmm%v, xmm%v, M | vextracti128 M, ymm%v, 1 | vptest xmm%v, M | vmaskmovps M, xmm%v, xmm%v
    32 vmovdqu ymm%v, M | vmovups M, ymm%v | vpxor ymm%v, ymm%v, M | vpmaskmovd ymm%v, ymm%v, M
    32 vpmaskmovq M, ymm%v, ymm%v | vmaskmovpd ymm%v, ymm%v, M";

const AVX512: &str = "
    4 vpaddd zmm%v, zmm%v, dword ptr M{1to16} | vmovss xmm%v{k1}, M
    8 kmovq k1, M | kmovq M, k2 | kmovq k2, M | vpmovqb M{k2}, zmm%v
    16 vpmovzxbd zmm%v{k1}{z}, M | vmovdqu16 M{k1}, xmm20
    32 vmovdqu8 ymm17{k2}, M | vpmovdw M{k1}, zmm%v
    64 vmovdqu64 zmm%v, M | vmovups M, zmm%v | vmovdqu8 zmm%v{k1}{z}, M | vmovdqu32 M{k2}, zmm31
    64 vpaddw zmm%v{k2}, zmm%v, M | vpcmpeqb k2{k1}, zmm%v, M | vpternlogd zmm20, zmm%v, M, 0x96";

/// 0 for SSE2, 1 for AVX2 and 2 for AVX-512, as far as this processor goes.
pub fn level() -> usize {
    match (is_x86_feature_detected!("avx2"), is_x86_feature_detected!("avx512bw")) {
        (true, true) => 2,
        (has_avx2, _) => has_avx2.into(),
    }
}

pub fn all() -> Vec<Form> {
    let lines = [BASE, AVX2, AVX512].into_iter().take(level() + 1).flat_map(str::lines);
    let rows = lines.filter_map(|line| line.trim().split_once(' '));
    rows.flat_map(|(width, texts)| texts.split(" | ").map(|text| Form { width: width.parse().unwrap(), text }))
        .collect()
}
