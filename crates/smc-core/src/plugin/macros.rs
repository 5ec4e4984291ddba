//! The macros that register plugins.

/// Registers a model under a name, with a [`Parameter`](crate::Parameter) for each field. The
/// doc comments become what `smc describe` prints.
///
/// ```text
/// register_model! {
///     /// A level that drifts.
///     "drift" => Drift {
///         /// The size of a step.
///         step_sd: Parameter::positive(1.0).prior("half-normal(1)"),
///     }
/// }
/// ```
///
/// Fields are `f64`, `usize` or [`Matrix`](crate::plugin::Matrix). If the model holds more than
/// its parameters, name a struct of the parameters and follow the braces with `then function`,
/// where `function(parameters, &Layout)` returns a [`Result`](crate::Result) of the model.
#[macro_export]
macro_rules! register_model {
    ($(#[doc = $about:literal])* $name:literal => $type:ident $fields:tt) => {
        $crate::register_model! { $(#[doc = $about])* $name => $type $fields then |model, _| Ok(model) }
    };
    ($($entry:tt)*) => { $crate::register_definition!(ModelEntry, $crate::plugin::Layout, $($entry)*); };
}

/// Registers a static target, in the form of [`register_model!`] with `then function`. Here
/// `function(parameters, &dyn TargetData)` reads any data, and returns a `Result` of a
/// [`Target`](crate::plugin::Target), such as `Ok(posterior.into_target())`.
#[macro_export]
macro_rules! register_target {
    ($($entry:tt)*) => {
        $crate::register_definition!(TargetEntry, (dyn $crate::plugin::TargetData + 'static), $($entry)*);
    };
}

/// What [`register_model!`] and [`register_target!`] expand to. Call those.
#[macro_export]
macro_rules! register_definition {
    (
        $entry:ident, $input:ty, $(#[doc = $about:literal])* $name:literal => $type:ident {
            $($(#[doc = $field_about:literal])* $field:ident: $parameter:expr),* $(,)?
        } then $finish:expr
    ) => {
        #[allow(unexpected_cfgs, unused_mut, unused_parens, unused_variables)]
        const _: () = {
            $crate::__private::inventory::submit! {
                $crate::plugin::$entry::new($name, concat!($($about, "\n",)* ""), $crate::plugin::Definition::new(
                    || vec![$($parameter.named(stringify!($field), concat!($($field_about,)* ""))),*],
                    |values, input| {
                        let mut values = values.iter();
                        let parameters = $type { $($field: $crate::plugin::Argument::take(values.next(), stringify!($field))?),* };
                        let finish: fn($type, &$input) -> $crate::Result<_> = $finish;
                        Ok(finish(parameters, input)?.into())
                    },
                ))
            }
        };
    };
}

/// What [`register_proposal!`](crate::register_proposal) and the macros of its form expand to. Call
/// those.
#[macro_export]
macro_rules! register_stored {
    ($stored:ident, $entry:ident, $(#[doc = $about:literal])* $name:literal => $type:ty) => {
        #[allow(unexpected_cfgs)]
        const _: () = {
            use $crate::__private::typetag;
            #[typetag::serde(name = $name)]
            impl $crate::plugin::$stored for $type {}
            $crate::__private::inventory::submit! {
                $crate::plugin::$entry::new($name, concat!($($about, "\n",)* ""), || Box::new(<$type>::default()))
            }
        };
    };
}

/// Registers a [`Guide`](crate::Guide) or [`ProposalPlugin`](crate::proposal::ProposalPlugin):
/// a doc comment, then `"name" => Type`. The type is `Default`, `Serialize` and `Deserialize`,
/// and its fields are the options that a job sets.
#[macro_export]
macro_rules! register_proposal {
    ($($entry:tt)*) => { $crate::register_stored!(StoredProposal, ProposalEntry, $($entry)*); };
}

/// Registers a [`Resampler`](crate::resampling::Resampler), in the form of
/// [`register_proposal!`](crate::register_proposal).
#[macro_export]
macro_rules! register_resampler {
    ($($entry:tt)*) => { $crate::register_stored!(StoredResampler, ResamplerEntry, $($entry)*); };
}

/// Registers a [`Method`](crate::plugin::Method), in the form of
/// [`register_proposal!`](crate::register_proposal).
#[macro_export]
macro_rules! register_method {
    ($($entry:tt)*) => { $crate::register_stored!(StoredMethod, MethodEntry, $($entry)*); };
}

/// Registers a [`Sampler`](crate::plugin::Sampler), in the form of
/// [`register_proposal!`](crate::register_proposal).
#[macro_export]
macro_rules! register_sampler {
    ($($entry:tt)*) => { $crate::register_stored!(StoredSampler, SamplerEntry, $($entry)*); };
}
