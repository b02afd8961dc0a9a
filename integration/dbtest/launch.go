package dbtest

// Launch is [Start] for a program that is no test, and an engine that has a server. Calling stop removes the server.
func Launch(engine Engine) (d *Database, stop func(), err error) {
	s, err := newServer(engine)
	if err != nil {
		return nil, nil, err
	}
	const name = "gorge"
	if err := s.exec("CREATE DATABASE " + name); err != nil {
		s.remove()
		return nil, nil, err
	}
	return &Database{Engine: engine, DSN: s.dsn(name), DirectDSN: s.dsn(name)}, s.remove, nil
}
