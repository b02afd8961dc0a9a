package l1

// AsOneChange runs fn, which invalidates or writes several entries as one change. Calls may overlap.
func (c *Cache) AsOneChange(fn func()) {
	c.changing.RLock()
	defer c.changing.RUnlock()
	fn()
}

// AwaitChanges returns once the calls of AsOneChange that had begun have ended.
// What is read from then on shows each of them whole.
func (c *Cache) AwaitChanges() {
	c.changing.Lock()
	defer c.changing.Unlock()
}
