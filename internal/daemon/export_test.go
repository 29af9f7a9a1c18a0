package daemon

import "context"

// Publish offers a transaction to the network without the node's own mempool.
func (d *Daemon) Publish(ctx context.Context, tx []byte) error { return d.host.Gossip(ctx, tx) }
