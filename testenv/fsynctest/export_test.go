package fsynctest

// WithSharedStores returns the configuration for an ideal functionality, which
// hands over chains by name.
func (c Config) WithSharedStores() Config {
	c.sharedStores = true
	return c
}
