//! The fields of a line.

/// Parses `digits`, all of them, in base `radix`.
pub fn number(digits: &[u8], radix: u32) -> Option<usize> {
    if digits.is_empty() {
        return None;
    }
    digits.iter().try_fold(0usize, |value, &digit| {
        let digit = char::from(digit).to_digit(radix)?;
        value.checked_mul(radix as usize)?.checked_add(digit as usize)
    })
}

/// Cuts the next field, and the blanks after it, from the front of `text`.
pub fn take_field<'a>(text: &mut &'a [u8]) -> &'a [u8] {
    let len = text.iter().position(u8::is_ascii_whitespace);
    let (field, rest) = text.split_at(len.unwrap_or(text.len()));
    *text = rest.trim_ascii_start();
    field
}
