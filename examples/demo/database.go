package main

import (
	"sync"
	"time"
)

const (
	queryTime = 20 * time.Millisecond
	listPrice = 10
)

// database stands in for the source of truth. A product costs listPrice until it is updated.
type database struct {
	mu      sync.Mutex
	prices  map[string]int
	queries int
}

func (db *database) query(product string) int {
	time.Sleep(queryTime)
	db.mu.Lock()
	defer db.mu.Unlock()
	db.queries++
	if price, ok := db.prices[product]; ok {
		return price
	}
	return listPrice
}

func (db *database) update(product string, price int) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.prices[product] = price
}

func (db *database) queryCount() int {
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.queries
}
