//! Symbols as their authors wrote them.

/// Without the suffix that a compiler gives to its variants of a function, such as `.constprop.0`.
pub fn original(symbol: &str) -> &str {
    match symbol.split_once('.') {
        Some((name, _)) if !name.is_empty() && !is_rust(symbol) => name,
        _ => symbol,
    }
}

/// Rust's older mangling is valid C++ too, but ends with a hash.
fn is_rust(symbol: &str) -> bool {
    (symbol.starts_with("_R") || symbol.contains("17h")) && rustc_demangle::try_demangle(symbol).is_ok()
}

pub fn demangle(symbol: &str) -> String {
    if is_rust(symbol) {
        return format!("{:#}", rustc_demangle::demangle(symbol));
    }
    let symbol = original(symbol);
    let parsed = symbol.starts_with("_Z").then(|| cpp_demangle::Symbol::new(symbol).ok());
    let options = cpp_demangle::DemangleOptions::new().no_return_type();
    let readable = parsed.flatten().and_then(|parsed| parsed.demangle_with_options(&options).ok());
    readable.unwrap_or_else(|| symbol.into())
}

#[cfg(test)]
mod tests {
    use super::demangle;

    #[test]
    fn names_read_as_they_were_written() {
        assert_eq!(demangle("i"), "i");
        assert_eq!(demangle("parse.constprop.0"), "parse");
        assert_eq!(demangle("_ZN4shop4Cart3addEi.cold"), "shop::Cart::add(int)");
        assert_eq!(demangle("_ZN4demo4leak17h0123456789abcdefE"), "demo::leak");
    }
}
