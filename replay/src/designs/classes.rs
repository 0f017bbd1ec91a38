//! Size classes: steps of 8 bytes up to 64, then four to each doubling.

pub const COUNT: u32 = 112;

/// The tightest class for `size`, which is not 0.
pub fn of(size: u32) -> u32 {
    let step_log2 = ((size - 1) | 32).ilog2() - 2;
    4 * (step_log2 - 3) + ((size - 1) >> step_log2)
}

/// The largest size in `class`.
pub fn limit(class: u32) -> u64 {
    let doublings = (class / 4).max(1) - 1;
    u64::from(class - 4 * doublings + 1) << (3 + doublings)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_size_gets_the_tightest_class() {
        for size in (1..5000).chain([1 << 31, u32::MAX]) {
            assert_eq!(Some(of(size)), (0..COUNT).find(|&class| limit(class) >= size.into()));
        }
        assert_eq!([0, 1, 7, 8, 11, 12].map(limit), [8, 16, 64, 80, 128, 160]);
    }
}
