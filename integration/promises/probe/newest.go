//go:build !first && !second

package main

import "context"

// obeyNewest has the commands that no release can obey.
func (p *probe) obeyNewest(ctx context.Context, command string, args []string) (answer string) {
	switch command {
	case "take": // key
		value, err := p.cache.Take(ctx, args[0])
		return valueOr(value.Name, err)
	case "update": // key, what to add to the value
		value, err := p.cache.Update(ctx, args[0], func(old account) (account, error) { return newAccount(old.Name + args[1]), nil })
		return valueOr(value.Name, err)
	case "is-listed": // key
		for key, err := range p.cache.Keys(ctx) {
			if key == args[0] || err != nil {
				return valueOr(true, err)
			}
		}
		return "false"
	}
	return p.obeyOutbox(ctx, command, args)
}
