"""The default recipe: boosted trees and recurrent networks on the core features."""
