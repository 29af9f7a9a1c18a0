// Package chainsync is the real Fbilateral (Figure 3 of "The Generals'
// Scuttlebutt", which leaves the implementation open): neighbours keep each
// other informed of their chains, and a node fetches each body once.
//
// Two protocols share each link.
//
// The first is enough for correctness. A node tells each neighbour of every tip
// that it adopts, with the last few headers and any tiny bodies. A neighbour
// that cannot attach them finds the common point with one round of probes and
// asks for the headers between. Once the headers have passed their check and make
// a preferred chain, it asks whoever has adopted them for the whole bodies.
//
// The second makes fresh blocks fast, if their header commits to a
// [chain.BodyRoot]. The header is relayed as soon as it is checked, with an
// estimate of when each stripe of the body will be there. Neighbours order each
// stripe where it will arrive soonest, and pass on every piece as it is proven.
// If that stalls, the first protocol takes over.
//
// The consensus protocol above keeps validity and the store's tip. A chain that
// [bilateral.Instance.Fetch] returns has passed [chain.Rules] and is in the store,
// and no more. Fetching runs a bounded way ahead of what is adopted, so a long
// chain is handed on as a series of ever better prefixes.
//
// A node may run the first without the second. docs/wire-format.md specifies the messages.
package chainsync
