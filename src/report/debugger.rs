//! Functions that do nothing, for a debugger to break on.

use super::Finding;
use core::ffi::c_char;
use core::fmt::Write;

/// At every memory error, before anything else is done about it.
#[unsafe(naked)]
#[unsafe(no_mangle)]
extern "C" fn heapward_on_error(kind: *const c_char, sentence: *const c_char) {
    core::arch::naked_asm!(".cfi_startproc", "ret", ".cfi_endproc")
}

/// At an error that is no repeat, once it is printed or recorded.
#[unsafe(naked)]
#[unsafe(no_mangle)]
extern "C" fn heapward_on_report(kind: *const c_char, sentence: *const c_char) {
    // Not the same code as the other, which a linker might fold into one.
    core::arch::naked_asm!(".cfi_startproc", "nop", "ret", ".cfi_endproc")
}

/// An error's kind and its sentence, each with a zero byte after it.
pub struct Description(heapless::String<512>);

impl Description {
    pub fn of(finding: &Finding) -> Self {
        let (entry, mut text) = (finding.outline(), heapless::String::new());
        let _ = write!(text, "{}\0{entry}", entry.kind().name());
        while text.push('\0').is_err() {
            text.pop();
        }
        Self(text)
    }

    fn pass_to(&self, function: extern "C" fn(*const c_char, *const c_char)) {
        let sentence = self.0.split_once('\0').map_or(&self.0[..], |(_, sentence)| sentence);
        function(self.0.as_ptr().cast(), sentence.as_ptr().cast());
    }

    pub fn on_error(&self) {
        self.pass_to(heapward_on_error);
    }

    pub fn on_report(&self) {
        self.pass_to(heapward_on_report);
    }
}
