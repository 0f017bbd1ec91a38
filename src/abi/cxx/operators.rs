//! The twenty forms, and what each does when it is ours.

use crate::abi::calls::{self, ClaimedSize};
use crate::abi::route;
use crate::check;
use crate::sys::entry::Caller;
use crate::sys::{lock, symbols};
use core::ffi::CStr;
use heapward_wire::finding::Function::{self, Delete, DeleteArray, New, NewAligned, NewArray, NewArrayAligned};

const DEFAULT_ALIGN: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Ordinary,
    /// A `new` that returns null instead of throwing.
    Nothrow,
    /// A `delete` whose second argument is the block's size.
    Sized,
    /// A `delete` whose second argument is the block's alignment.
    Aligned,
    SizedAligned,
}

#[derive(Clone, Copy)]
pub struct Operator {
    pub symbol: &'static CStr,
    pub function: Function,
    pub form: Form,
}

impl Operator {
    pub const fn takes_align(self) -> bool {
        self.function.is_aligned_new()
    }

    /// 0 on failure.
    #[inline(always)]
    pub fn allocate(self, size: usize, align: usize, caller: Caller) -> usize {
        match self.function {
            New | NewArray => calls::allocate_by(route::current(), size, DEFAULT_ALIGN, self.function, caller),
            _ if align.is_power_of_two() => calls::allocate(size, align.max(DEFAULT_ALIGN), self.function, caller),
            _ => 0,
        }
    }

    #[inline(always)]
    pub fn release(self, addr: usize, second: usize, third: usize, caller: Caller) {
        let (size, align) = match self.form {
            Form::Ordinary | Form::Nothrow => (None, None),
            Form::Sized => (Some(second), None),
            Form::Aligned => (None, Some(second)),
            Form::SizedAligned => (Some(second), Some(third)),
        };
        if let Some(align) = align.filter(|_| check::is_on() && !lock::in_critical_section()) {
            check::judge_alignment(addr, self.function, size, align, caller);
        }
        calls::release_by(route::current, addr, self.function, ClaimedSize::new(size), caller);
    }
}

/// Gives the rows to the macro `$user`, so that one list makes both the table and the exports.
macro_rules! with_operators {
    ($user:ident) => {
        $user! {
            0 _Znwm: new New Ordinary;
            1 _Znam: new NewArray Ordinary;
            2 _ZnwmRKSt9nothrow_t: new New Nothrow;
            3 _ZnamRKSt9nothrow_t: new NewArray Nothrow;
            4 _ZnwmSt11align_val_t: new NewAligned Ordinary;
            5 _ZnamSt11align_val_t: new NewArrayAligned Ordinary;
            6 _ZnwmSt11align_val_tRKSt9nothrow_t: new NewAligned Nothrow;
            7 _ZnamSt11align_val_tRKSt9nothrow_t: new NewArrayAligned Nothrow;
            8 _ZdlPv: delete Delete Ordinary;
            9 _ZdaPv: delete DeleteArray Ordinary;
            10 _ZdlPvm: delete Delete Sized;
            11 _ZdaPvm: delete DeleteArray Sized;
            12 _ZdlPvRKSt9nothrow_t: delete Delete Ordinary;
            13 _ZdaPvRKSt9nothrow_t: delete DeleteArray Ordinary;
            14 _ZdlPvSt11align_val_t: delete Delete Aligned;
            15 _ZdaPvSt11align_val_t: delete DeleteArray Aligned;
            16 _ZdlPvmSt11align_val_t: delete Delete SizedAligned;
            17 _ZdaPvmSt11align_val_t: delete DeleteArray SizedAligned;
            18 _ZdlPvSt11align_val_tRKSt9nothrow_t: delete Delete Aligned;
            19 _ZdaPvSt11align_val_tRKSt9nothrow_t: delete DeleteArray Aligned;
        }
    };
}
pub(super) use with_operators;

macro_rules! table {
    ($($index:literal $symbol:ident: $kind:ident $function:ident $form:ident;)+) => {
        pub const OPERATORS: [Operator; 20] = [$(Operator {
            symbol: symbols::c_name(concat!(stringify!($symbol), "\0")),
            function: $function,
            form: Form::$form,
        }),+];
    };
}

with_operators!(table);
