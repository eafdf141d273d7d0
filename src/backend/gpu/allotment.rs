//! Which cards a cluster has given to this job. Schedulers say so in variables of CUDA and ROCm, which Vulkan ignores.

/// For NVIDIA's and AMD's PCI vendor numbers, the variables that list a job's cards.
const VARIABLES: [(u32, &str); 3] =
    [(0x10de, "CUDA_VISIBLE_DEVICES"), (0x1002, "ROCR_VISIBLE_DEVICES"), (0x1002, "HIP_VISIBLE_DEVICES")];

/// An adapter. One card may be several adapters, one for each graphics interface.
#[derive(Debug, Clone)]
pub struct Card {
    pub vendor: u32,
    pub model: u32,
    /// Its address on the PCI bus, or nothing if the driver does not say.
    pub bus: String,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Allotment {
    /// No variable speaks of these cards.
    Any,
    /// The places of the job's own.
    Cards(Vec<usize>),
    /// This variable gives the job no card, or only a MIG slice, which has no Vulkan.
    Nothing(&'static str),
    /// This variable names cards that cannot be told from the others.
    Unknown(&'static str),
}

/// What NVIDIA's driver for Linux calls the card at this address.
pub fn nvidia_uuid(bus: &str) -> Option<String> {
    let information = std::fs::read_to_string(format!("/proc/driver/nvidia/gpus/{bus}/information")).ok()?;
    information.lines().find_map(|line| Some(line.strip_prefix("GPU UUID:")?.trim().to_owned()))
}

pub fn allot(
    cards: &[Card],
    variable: &dyn Fn(&str) -> Option<String>,
    uuid: &dyn Fn(&str) -> Option<String>,
) -> Allotment {
    let speaks = |&(vendor, name): &(u32, &'static str)| {
        Some((vendor, name, variable(name).filter(|_| cards.iter().any(|card| card.vendor == vendor))?))
    };
    let Some((vendor, name, value)) = VARIABLES.iter().find_map(speaks) else { return Allotment::Any };
    // A list ends at its first entry that names no card, such as -1 or Slurm's NoDevFiles.
    let is_card = |entry: &&str| entry.parse::<usize>().is_ok() || entry.starts_with("GPU-");
    let entries: Vec<&str> = value.split(',').map(str::trim).take_while(is_card).collect();
    let places = || (0..cards.len()).filter(|&place| cards[place].vendor == vendor);
    let mut buses: Vec<&str> = places().map(|place| cards[place].bus.as_str()).collect();
    buses.sort_unstable();
    buses.dedup_by(|a, b| a == b && !a.is_empty());
    if entries.is_empty() {
        return Allotment::Nothing(name);
    } else if buses.len() <= entries.len() {
        // The job's control group hides the other cards.
        return Allotment::Cards(places().collect());
    }
    // Numbers follow the bus, except that CUDA puts faster models first unless it is told not to.
    let alike = places().all(|a| places().all(|b| cards[a].model == cards[b].model));
    let by_bus =
        !buses.contains(&"") && (alike || variable("CUDA_DEVICE_ORDER").is_some_and(|order| order == "PCI_BUS_ID"));
    let bus_of = |entry: &&str| match entry.parse::<usize>() {
        Ok(index) => buses.get(index).filter(|_| by_bus),
        Err(_) => buses.iter().find(|bus| uuid(bus).is_some_and(|uuid| uuid.starts_with(entry))),
    };
    let Some(own) = entries.iter().map(bus_of).collect::<Option<Vec<_>>>() else { return Allotment::Unknown(name) };
    Allotment::Cards(own.into_iter().flat_map(|bus| places().filter(move |&place| cards[place].bus == *bus)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_gets_its_own_card_where_that_can_be_told() {
        const CUDA: &str = "CUDA_VISIBLE_DEVICES";
        let card = |vendor, model, bus: &str| Card { vendor, model, bus: bus.to_owned() };
        let alike = [card(0x10de, 1, "0000:c1:00.0"), card(0x10de, 1, "0000:41:00.0"), card(0x8086, 9, "0000:00:02.0")];
        let mixed = [card(0x10de, 1, "0000:c1:00.0"), card(0x10de, 2, "0000:41:00.0")];
        let (nameless, amd) = (
            [card(0x10de, 1, ""), card(0x10de, 1, "")],
            [card(0x1002, 1, "0000:03:00.0"), card(0x1002, 1, "0000:83:00.0")],
        );
        type Variables = &'static [(&'static str, &'static str)];
        let cases: [(&[Card], Variables, Allotment); 13] = [
            (&alike, &[], Allotment::Any),
            (&alike, &[(CUDA, "0")], Allotment::Cards(vec![1])),
            (&alike, &[(CUDA, "1")], Allotment::Cards(vec![0])),
            (&alike[..1], &[(CUDA, "3")], Allotment::Cards(vec![0])),
            (&alike, &[(CUDA, "2")], Allotment::Unknown(CUDA)),
            (&alike, &[(CUDA, "NoDevFiles")], Allotment::Nothing(CUDA)),
            (&alike, &[(CUDA, "MIG-1234")], Allotment::Nothing(CUDA)),
            (&mixed, &[(CUDA, "0")], Allotment::Unknown(CUDA)),
            (&mixed, &[(CUDA, "0"), ("CUDA_DEVICE_ORDER", "PCI_BUS_ID")], Allotment::Cards(vec![1])),
            (&mixed, &[(CUDA, "GPU-0000:41")], Allotment::Cards(vec![1])),
            (&nameless, &[(CUDA, "1")], Allotment::Unknown(CUDA)),
            (&amd, &[(CUDA, "")], Allotment::Any),
            (&amd, &[("ROCR_VISIBLE_DEVICES", "1")], Allotment::Cards(vec![1])),
        ];
        for (cards, set, expected) in cases {
            let variable =
                |name: &str| set.iter().find(|(known, _)| *known == name).map(|(_, value)| value.to_string());
            assert_eq!(allot(cards, &variable, &|bus| Some(format!("GPU-{bus}"))), expected, "{set:?}");
        }
    }
}
