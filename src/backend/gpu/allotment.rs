//! Which cards a cluster has given to this job. Schedulers say so in variables of CUDA and ROCm, which Vulkan ignores.

/// The vendors' numbers on the PCI bus.
const NVIDIA: u32 = 0x10de;
const AMD: u32 = 0x1002;

/// An environment variable that lists a job's cards of one vendor.
struct ListVariable {
    name: &'static str,
    vendor: u32,
}

/// The first of these that is set, and whose vendor has a card here, decides.
const LIST_VARIABLES: [ListVariable; 3] = [
    ListVariable { name: "CUDA_VISIBLE_DEVICES", vendor: NVIDIA },
    ListVariable { name: "ROCR_VISIBLE_DEVICES", vendor: AMD },
    ListVariable { name: "HIP_VISIBLE_DEVICES", vendor: AMD },
];

/// Looks up a text by its name.
type Lookup<'a> = &'a dyn Fn(&str) -> Option<String>;

/// The card behind an adapter. One card may have several adapters, one for each graphics interface.
#[derive(Debug, Clone)]
pub struct Card {
    pub vendor: u32,
    pub model: u32,
    /// The card's address on the PCI bus. It is empty if the driver does not say.
    pub bus: String,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Allotment {
    /// No variable speaks of these cards.
    Any,
    /// The positions of the job's own cards in the list of all.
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

/// `environment` gives the value of a variable, and `uuid_at` gives the UUID of the card at an address.
pub fn allot(cards: &[Card], environment: Lookup, uuid_at: Lookup) -> Allotment {
    for variable in &LIST_VARIABLES {
        let has_card = cards.iter().any(|card| card.vendor == variable.vendor);
        if has_card && let Some(list) = environment(variable.name) {
            return allot_by_list(cards, variable, &list, environment, uuid_at);
        }
    }
    Allotment::Any
}

fn allot_by_list(
    cards: &[Card],
    variable: &ListVariable,
    list: &str,
    environment: Lookup,
    uuid_at: Lookup,
) -> Allotment {
    // A list ends at its first entry that names no card, such as -1 or Slurm's NoDevFiles.
    let names_card = |entry: &&str| entry.parse::<usize>().is_ok() || entry.starts_with("GPU-");
    let entries: Vec<&str> = list.split(',').map(str::trim).take_while(names_card).collect();
    if entries.is_empty() {
        return Allotment::Nothing(variable.name);
    }

    let of_vendor: Vec<usize> =
        (0..cards.len()).filter(|&position| cards[position].vendor == variable.vendor).collect();
    let mut buses: Vec<&str> = of_vendor.iter().map(|&position| cards[position].bus.as_str()).collect();
    buses.sort_unstable();
    // Adapters with the same address are one card. Each adapter without an address counts as a card of its own.
    buses.dedup_by(|a, b| a == b && !a.is_empty());
    if buses.len() <= entries.len() {
        // The job's control group hides the other cards.
        return Allotment::Cards(of_vendor);
    }

    // Cards are numbered in the order of the bus, except that CUDA puts faster models first unless it is told not to.
    let are_alike = of_vendor.iter().all(|&position| cards[position].model == cards[of_vendor[0]].model);
    let is_told_bus_order = environment("CUDA_DEVICE_ORDER").is_some_and(|order| order == "PCI_BUS_ID");
    let numbers_follow_bus = !buses.contains(&"") && (are_alike || is_told_bus_order);

    let mut own = Vec::new();
    for entry in entries {
        let bus = match entry.parse::<usize>() {
            Ok(number) if numbers_follow_bus => buses.get(number),
            Ok(_) => None,
            Err(_) => buses.iter().find(|bus| uuid_at(bus).is_some_and(|uuid| uuid.starts_with(entry))),
        };
        let Some(&bus) = bus else { return Allotment::Unknown(variable.name) };
        own.extend(of_vendor.iter().filter(|&&position| cards[position].bus == bus));
    }
    Allotment::Cards(own)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_gets_its_own_card_where_that_can_be_told() {
        const INTEL: u32 = 0x8086;
        const CUDA: &str = "CUDA_VISIBLE_DEVICES";
        let card = |vendor, model, bus: &str| Card { vendor, model, bus: bus.to_owned() };
        let alike = [card(NVIDIA, 1, "0000:c1:00.0"), card(NVIDIA, 1, "0000:41:00.0"), card(INTEL, 9, "0000:00:02.0")];
        let mixed = [card(NVIDIA, 1, "0000:c1:00.0"), card(NVIDIA, 2, "0000:41:00.0")];
        let nameless = [card(NVIDIA, 1, ""), card(NVIDIA, 1, "")];
        let amd = [card(AMD, 1, "0000:03:00.0"), card(AMD, 1, "0000:83:00.0")];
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
