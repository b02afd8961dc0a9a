package recipes

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/gorgecache/gorge"
)

const idleTimeout = 30 * time.Minute

// A Session belongs to a user who has logged in.
type Session struct {
	UserID   string
	Language string
}

// Sessions end when they have not been used for idleTimeout.
type Sessions struct{ cache *gorge.Cache[Session] }

// NewSessions keeps sessions on node.
func NewSessions(node *gorge.Node) (*Sessions, error) {
	// Without the version, a new field in Session would log everyone out.
	cache, err := gorge.For[Session](node, gorge.WithKeyPrefix("session:"), gorge.WithSchemaVersion("1"))
	if err != nil {
		return nil, err
	}
	return &Sessions{cache}, nil
}

// keyOf keeps the token itself out of Redis, messages and traces.
func keyOf(token string) string {
	hash := sha256.Sum256([]byte(token))
	return hex.EncodeToString(hash[:])
}

// LogIn returns the token of a new session.
func (s *Sessions) LogIn(ctx context.Context, userID string) (string, error) {
	token := rand.Text()
	err := s.cache.Set(ctx, keyOf(token), Session{UserID: userID}, idleTimeout, "sessions-of:"+userID)
	if err != nil {
		return "", err
	}
	return token, nil
}

// Resume returns gorge.ErrMiss for a session that has ended.
func (s *Sessions) Resume(ctx context.Context, token string) (Session, error) {
	if err := s.cache.Touch(ctx, keyOf(token), idleTimeout); err != nil {
		return Session{}, err
	}
	return s.cache.Get(ctx, keyOf(token))
}

// SetLanguage returns gorge.ErrMiss for a session that has ended, and does not bring it back.
func (s *Sessions) SetLanguage(ctx context.Context, token, language string) (Session, error) {
	return s.cache.Update(ctx, keyOf(token), func(session Session) (Session, error) {
		session.Language = language
		return session, nil
	})
}

// LogOut ends one session.
func (s *Sessions) LogOut(ctx context.Context, token string) error {
	return s.cache.Delete(ctx, keyOf(token))
}

// LogOutEverywhere ends all of a user's sessions.
func (s *Sessions) LogOutEverywhere(ctx context.Context, userID string) error {
	return s.cache.InvalidateTags(ctx, "sessions-of:"+userID)
}

const resetTimeout = 15 * time.Minute

// Resets are tokens that each let a user choose a new password, once.
type Resets struct{ userIDs *gorge.Cache[string] }

// NewResets keeps the tokens on node.
func NewResets(node *gorge.Node) (*Resets, error) {
	userIDs, err := gorge.For[string](node, gorge.WithKeyPrefix("reset:"))
	if err != nil {
		return nil, err
	}
	return &Resets{userIDs}, nil
}

// Issue returns a token to send to the user.
func (r *Resets) Issue(ctx context.Context, userID string) (string, error) {
	token := rand.Text()
	if err := r.userIDs.Set(ctx, keyOf(token), userID, resetTimeout); err != nil {
		return "", err
	}
	return token, nil
}

// Redeem returns gorge.ErrMiss for a token that is unknown, has expired or has been used.
func (r *Resets) Redeem(ctx context.Context, token string) (userID string, err error) {
	return r.userIDs.Take(ctx, keyOf(token))
}
