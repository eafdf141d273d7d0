//! The command and the library as users meet them. It is one program, so that it links once.

mod audit;
mod bad_input;
mod budget;
mod cases;
mod check;
mod common;
mod control;
mod docs;
mod draws;
mod drivers;
mod folders;
mod formats;
mod import;
mod invariants;
mod layers;
mod manners;
mod methods;
mod observe;
mod paper;
mod pictures;
mod pilots;
mod results;
mod resume;
mod samples;
mod shards;
mod stiff;
