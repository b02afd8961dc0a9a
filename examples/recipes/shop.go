// Package recipes holds the code that the manual quotes. Its tests run all of it.
package recipes

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
)

// A User is a row of the shop's database.
type User struct {
	Name string
	Team string
}

// A Database is the source of the cached values.
type Database interface {
	// User returns ErrNoSuchUser if there is none.
	User(ctx context.Context, id string) (User, error)
	// Users returns those that exist, by their ID.
	Users(ctx context.Context, ids []string) (map[string]User, error)
	Rename(ctx context.Context, id, name string) error
}

// ErrNoSuchUser is the database's own error.
var ErrNoSuchUser = errors.New("no such user")

// A Shop is one replica of the service.
type Shop struct {
	db     Database
	client *redis.Client
	node   *gorge.Node
	users  *gorge.Cache[User]
	byID   *gorge.Loader[string, User]
}

// Open starts a replica.
func Open(db Database, redisAddr string) (*Shop, error) {
	client := redis.NewClient(&redis.Options{Addr: redisAddr})
	node, err := gorge.NewNode(client, gorge.WithNamespace("shop"))
	if err != nil {
		return nil, errors.Join(err, client.Close())
	}
	shop, err := NewShop(db, node)
	if err != nil {
		return nil, errors.Join(err, node.Close(), client.Close())
	}
	shop.client = client
	return shop, nil
}

// NewShop takes a node, so that a test can bring its own.
func NewShop(db Database, node *gorge.Node) (*Shop, error) {
	users, err := gorge.For[User](node, gorge.WithKeyPrefix("user:"), gorge.WithStrictValues(true))
	if err != nil {
		return nil, err
	}
	shop := &Shop{db: db, node: node, users: users}
	shop.byID, err = gorge.NewLoader(users, time.Hour, shop.loadUsers)
	return shop, err
}

// Close undoes Open. It closes the node before its client.
func (s *Shop) Close() error {
	return errors.Join(s.node.Close(), s.client.Close())
}

func (s *Shop) loadUsers(ctx context.Context, ids []string) (map[string]User, error) {
	users, err := s.db.Users(ctx, ids) // one that is left out is remembered as not found, for a minute
	if err != nil {
		return nil, err // not cached
	}
	for _, id := range ids {
		gorge.AddTagsFor(ctx, id, "user:"+id)
	}
	for id, user := range users {
		gorge.AddTagsFor(ctx, id, "team:"+user.Team)
	}
	return users, nil
}

// User reads through the cache.
func (s *Shop) User(ctx context.Context, id string) (User, error) {
	return s.byID.Load(ctx, id) // or gorge.ErrNotFound
}

// Users reads many through the cache, with one query for those that are missing.
func (s *Shop) Users(ctx context.Context, ids []string) (map[string]User, error) {
	return s.byID.LoadMany(ctx, ids)
}

// A Query asks the database for a region's best-selling products.
type Query func(ctx context.Context, region string) ([]string, error)

// BestSellers caches the result of a query.
func BestSellers(ctx context.Context, lists *gorge.Cache[[]string], region string, query Query) ([]string, error) {
	return lists.Fetch(ctx, region, time.Hour, func(ctx context.Context) ([]string, error) {
		return query(ctx, region)
	}, "catalog")
}

// Rename changes the database, and then the cache.
func (s *Shop) Rename(ctx context.Context, id, name string) error {
	if err := s.db.Rename(ctx, id, name); err != nil {
		return err
	}
	// Delete(ctx, id) would remove the user alone. The tag also reaches pages that were built from it.
	err := s.users.InvalidateTags(ctx, "user:"+id)
	if errors.Is(err, gorge.ErrUnavailable) {
		// It holds on this replica already, and is sent again when Redis answers.
		slog.Warn("other replicas may serve the old name for now", "err", err)
		return nil
	}
	return err
}

// LatestUser sees every write that any replica has had acknowledged.
func (s *Shop) LatestUser(ctx context.Context, id string) (User, error) {
	if err := s.node.Sync(ctx); err != nil {
		return User{}, fmt.Errorf("cannot tell whether the user has changed: %w", err)
	}
	return s.User(ctx, id)
}

// UserIn reads a user inside a transaction, for which tx stands here. The loader must use it too.
func UserIn(ctx context.Context, users *gorge.Cache[User], tx Database, id string) (User, error) {
	return users.Fetch(gorge.Bypass(ctx), id, time.Hour, func(ctx context.Context) (User, error) {
		return tx.User(ctx, id)
	})
}

// Prices returns a view that spares a source in trouble.
func Prices(node *gorge.Node) (*gorge.Cache[int], error) {
	return gorge.For[int](node,
		gorge.WithKeyPrefix("price:"),
		gorge.WithStaleWhileRevalidate(true),        // reload busy keys before they expire
		gorge.WithStaleIfError(10*time.Minute),      // serve an expired price if the load fails,
		gorge.WithSoftTimeout(200*time.Millisecond), // or if it is slow
		gorge.WithMaxConcurrentLoads(8),             // leave database connections for other work
		gorge.WithMaxStaleness(10*time.Minute),      // keep serving from memory while Redis is down
	)
}
