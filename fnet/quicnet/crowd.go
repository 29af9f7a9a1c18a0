package quicnet

import (
	"net"
	"net/netip"
)

// A source is where a connection comes from. The zero source stands for all
// addresses that are not validated, since anyone may have written them.
type source struct {
	host   netip.Prefix // an IPv4 address however it is written, or an IPv6 /64
	socket netip.AddrPort
}

func sourceOf(addr net.Addr) source {
	udp, ok := addr.(*net.UDPAddr)
	if !ok {
		return source{}
	}
	ip := udp.AddrPort().Addr().Unmap().WithZone("")
	return source{
		host:   netip.PrefixFrom(ip, min(ip.BitLen(), 64)).Masked(),
		socket: netip.AddrPortFrom(ip, udp.AddrPort().Port()),
	}
}

func (s source) hostName() string {
	if s.host.IsSingleIP() {
		return s.host.Addr().String()
	}
	return s.host.String()
}

// A crowd counts connections: in all, by host and by socket.
type crowd struct {
	total    int
	byHost   map[netip.Prefix]int
	bySocket map[netip.AddrPort]int
}

func newCrowd() crowd {
	return crowd{byHost: map[netip.Prefix]int{}, bySocket: map[netip.AddrPort]int{}}
}

func (c *crowd) add(s source, n int) {
	c.total += n
	if c.byHost[s.host] += n; c.byHost[s.host] == 0 {
		delete(c.byHost, s.host)
	}
	if c.bySocket[s.socket] += n; c.bySocket[s.socket] == 0 {
		delete(c.bySocket, s.socket)
	}
}
