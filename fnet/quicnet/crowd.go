package quicnet

import (
	"net"
	"net/netip"
)

// A source is where a connection comes from. The zero source stands for all
// addresses that are not validated, since anyone may have written them.
type source struct {
	subnet netip.Prefix // an IPv4 /24 or an IPv6 /48, which one attacker easily holds whole
	host   netip.Prefix // an IPv4 address however it is written, or an IPv6 /64
	socket netip.AddrPort
}

func sourceOf(addr net.Addr) source {
	udp, ok := addr.(*net.UDPAddr)
	if !ok {
		return source{}
	}
	ip := udp.AddrPort().Addr().Unmap().WithZone("")
	subnetBits, hostBits := 48, 64
	if ip.Is4() {
		subnetBits, hostBits = 24, 32
	}
	return source{
		subnet: netip.PrefixFrom(ip, subnetBits).Masked(),
		host:   netip.PrefixFrom(ip, hostBits).Masked(),
		socket: netip.AddrPortFrom(ip, udp.AddrPort().Port()),
	}
}

func (s source) hostName() string {
	if s.host.IsSingleIP() {
		return s.host.Addr().String()
	}
	return s.host.String()
}

// A crowd counts connections: in all, by subnet, by host and by socket.
type crowd struct {
	total    int
	bySubnet map[netip.Prefix]int
	byHost   map[netip.Prefix]int
	bySocket map[netip.AddrPort]int
}

func newCrowd() crowd {
	return crowd{bySubnet: map[netip.Prefix]int{}, byHost: map[netip.Prefix]int{}, bySocket: map[netip.AddrPort]int{}}
}

func (c *crowd) add(s source, n int) {
	c.total += n
	count(c.bySubnet, s.subnet, n)
	count(c.byHost, s.host, n)
	count(c.bySocket, s.socket, n)
}

func count[K comparable](counts map[K]int, key K, n int) {
	if counts[key] += n; counts[key] == 0 {
		delete(counts, key)
	}
}
