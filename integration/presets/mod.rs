//! Vendors' own clients pay through the gateway, under what `tollgate init --api` writes, to mocks on loopback.

mod adyen;
mod contract;
pub mod driver;
mod dwolla;
pub mod localstripe;
pub mod mock;
mod modern_treasury;
mod paypal;
mod shop;
mod square;
mod stripe;
mod x402;
