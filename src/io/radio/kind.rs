//! The kinds of radio that have rules of their own.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    HackRf,
    /// B2xx and X3xx, whose clocks suit LTE's rates.
    Usrp,
    UsrpN2xx,
    RtlSdr,
    Pluto,
    SdrPlay,
    Airspy,
    Other,
}

impl Kind {
    /// SoapyUHD's driver key is the device's type.
    pub fn of(driver_key: &str, hardware_key: &str) -> Self {
        let keys = format!("{driver_key} {hardware_key}").to_ascii_lowercase();
        let has = |names: &[&str]| names.iter().any(|name| keys.contains(name));
        match () {
            () if has(&["hackrf"]) => Self::HackRf,
            () if has(&["rtlsdr", "rtl-sdr"]) => Self::RtlSdr,
            () if has(&["pluto"]) => Self::Pluto,
            () if has(&["sdrplay"]) => Self::SdrPlay,
            // An Airspy HF+ has other elements, and is too narrow for a cell.
            () if has(&["airspy"]) && !has(&["airspyhf"]) => Self::Airspy,
            () if has(&["usrp2", "n200", "n210"]) => Self::UsrpN2xx,
            () if has(&["uhd", "b200", "b205", "b210", "x300", "x310"]) => Self::Usrp,
            () => Self::Other,
        }
    }

    pub fn is_usrp(self) -> bool {
        matches!(self, Self::Usrp | Self::UsrpN2xx)
    }
}
