// Package emulate joins a client and a server by emulated packet links, on Linux.
//
// Each side is a network namespace that exists only while the process holds it.
// A link is a TUN device on each side, with this package carrying packets
// between them, so the kernel needs no netem. As on a laptop, the client has
// one default route per link and no policy routing.
package emulate
