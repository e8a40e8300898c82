/// Declares an option that users choose by name.
#[macro_export]
macro_rules! named_choice {
    ($(#[$doc:meta])* $name:ident as $argument:literal { $($(#[$about:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum $name {
            $($(#[$about])* $variant,)+
        }

        impl $name {
            /// Every name that is accepted.
            pub const NAMES: &'static [&'static str] = &[$($text),+];
        }

        impl $crate::result_table::AsJson for $name {
            fn to_json(&self) -> $crate::result_table::Value {
                self.to_string().into()
            }

            fn from_json(json: &$crate::result_table::Value) -> Option<Self> {
                json.as_str()?.parse().ok()
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.write_str(match self { $(Self::$variant => $text,)+ })
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                match text.replace('-', "_").as_str() {
                    $($text => Ok(Self::$variant),)+
                    _ => {
                        let known = Self::NAMES.join(", ");
                        Err($crate::Error::Input(format!("{} must be one of {known}; got {}", $argument, $crate::quoted(text))))
                    }
                }
            }
        }
    };
}
