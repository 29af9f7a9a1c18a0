package stakefile

// Load is the earlier name of [ReadFiles].
func Load(opts Options, paths ...string) (*Result, error) { return ReadFiles(opts, paths...) }
