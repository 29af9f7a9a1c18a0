// Package bind says where a relay listens.
package bind

import "net"

// Address returns what a relay binds so as to be reached at "host:port": that
// port on every interface, as the host is often a name or a NAT's address. A
// loopback address stays as it is, and so does a malformed one.
func Address(address string) string {
	host, port, err := net.SplitHostPort(address)
	if err != nil || host == "localhost" || net.ParseIP(host).IsLoopback() {
		return address
	}
	return net.JoinHostPort("", port)
}
