//! Compiling a loop for each instruction set and choosing among them at run time.
//!
//! This is not left to a library because the loop's output must be a real argument of the
//! `target_feature` function. Only then does the compiler know that writing a particle leaves
//! the model's parameters alone, and move `ln(sigma)` and the like out of the loop.

use std::sync::LazyLock;

#[derive(Clone, Copy, PartialEq, PartialOrd, Debug)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub(crate) enum Level {
    Portable,
    Avx2,
    Avx512,
}

static LEVEL: LazyLock<Level> =
    LazyLock::new(|| match (std::env::var("SMC_SIMD").as_deref(), detect()) {
        (Ok("portable"), _) => Level::Portable,
        (Ok("avx2"), Level::Avx512) => Level::Avx2,
        (_, best) => best,
    });

fn detect() -> Level {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        if has!("avx2") && has!("fma") {
            let wide = has!("avx512f") && has!("avx512dq") && has!("avx512vl");
            return if wide { Level::Avx512 } else { Level::Avx2 };
        }
    }
    Level::Portable
}

/// The level in use, which is never above what the processor has.
#[inline(always)]
pub(crate) fn level() -> Level {
    *LEVEL
}

/// The instruction set in use: `avx512`, `avx2` or `portable`. The environment variable
/// `SMC_SIMD` can name a lower one than the processor's best.
pub fn instruction_set() -> &'static str {
    match level() {
        Level::Portable => "portable",
        Level::Avx2 => "avx2",
        Level::Avx512 => "avx512",
    }
}

/// Whether the surrounding function has a fused multiply-add; a constant once inlined.
#[derive(Clone, Copy)]
pub(crate) struct Fusion(bool);

impl Fusion {
    /// For code that may end up outside a dispatched loop, where on x86 `mul_add` is a slow call.
    pub(crate) const BASELINE: Self = Self(cfg!(target_arch = "aarch64"));

    #[inline(always)]
    pub(crate) fn is_fused(self) -> bool {
        self.0
    }

    #[inline(always)]
    pub(crate) fn mul_add(self, a: f64, b: f64, c: f64) -> f64 {
        if self.0 { a.mul_add(b, c) } else { a * b + c }
    }

    #[inline(always)]
    pub(crate) fn mul_add_single(self, a: f32, b: f32, c: f32) -> f32 {
        if self.0 { a.mul_add(b, c) } else { a * b + c }
    }
}

/// Runs `kernel(output)` compiled for the best instruction set of this processor.
///
/// Mark the closure `#[inline(always)]`: only code that is inlined into it gains.
#[inline(always)]
pub fn vectorised<O: ?Sized, R>(output: &mut O, kernel: impl FnOnce(&mut O) -> R) -> R {
    dispatch(
        output,
        #[inline(always)]
        |output, _| kernel(output),
    )
}

#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn dispatch<O: ?Sized, R>(
    output: &mut O,
    kernel: impl FnOnce(&mut O, Fusion) -> R,
) -> R {
    #[inline(never)]
    fn portable<O: ?Sized, R>(output: &mut O, kernel: impl FnOnce(&mut O, Fusion) -> R) -> R {
        kernel(output, Fusion::BASELINE)
    }
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,fma")]
        fn avx2<O: ?Sized, R>(output: &mut O, kernel: impl FnOnce(&mut O, Fusion) -> R) -> R {
            kernel(output, Fusion(true))
        }
        #[target_feature(enable = "avx2,fma,avx512f,avx512dq,avx512vl")]
        fn avx512<O: ?Sized, R>(output: &mut O, kernel: impl FnOnce(&mut O, Fusion) -> R) -> R {
            kernel(output, Fusion(true))
        }
        match level() {
            // SAFETY: `detect` found every feature that the function enables.
            Level::Avx512 => return unsafe { avx512(output, kernel) },
            // SAFETY: as above.
            Level::Avx2 => return unsafe { avx2(output, kernel) },
            Level::Portable => {}
        }
    }
    portable(output, kernel)
}
