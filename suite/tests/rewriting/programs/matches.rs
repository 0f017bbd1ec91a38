//! Matches and panics, with the standard library linked in.

struct Count<'a>(&'a mut u32);

impl Drop for Count<'_> {
    fn drop(&mut self) {
        *self.0 = self.0.wrapping_mul(7) ^ 1;
    }
}

#[inline(never)]
fn step(cells: &mut [u32], kind: u8) {
    let (first, cells) = cells.split_first_mut().unwrap();
    let count = Count(first);
    match kind % 9 {
        0 => cells[0] ^= *count.0,
        1 => cells[1] = cells[0].rotate_left(3),
        2 => cells.reverse(),
        3 => cells[usize::from(kind)] = 1,
        4 => cells.sort(),
        5 => cells[2] = format!("{cells:x?}").len() as u32,
        6 => std::panic::resume_unwind(Box::new(kind)),
        _ => cells[3] = cells[3].wrapping_add(0xf7f7_f7f7),
    }
}

fn main() {
    std::panic::set_hook(Box::new(|_| {}));
    let mut cells = vec![0xf7; 12];
    for kind in 0..=255 {
        let ended = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| step(&mut cells, kind)));
        println!("{} {cells:?}", ended.is_ok());
    }
}
