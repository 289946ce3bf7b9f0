-- Builds, indexes, changes and queries an in-memory table of @rows rows.
CREATE TABLE orders (id INTEGER PRIMARY KEY, customer INTEGER, amount INTEGER, note TEXT);

WITH RECURSIVE draws (id, n) AS (
    SELECT 1, 1 UNION ALL SELECT id + 1, n * 16807 % 2147483647 FROM draws WHERE id < @rows
)
INSERT INTO orders SELECT id, n % 997, n % 10000, printf('%x-%.*c', n, n % 90, 'x') FROM draws;

CREATE INDEX by_note ON orders (note);
UPDATE orders SET note = upper(note) || amount WHERE id % 5 = 0;
DELETE FROM orders WHERE amount % 7 = 0;

SELECT customer, count(*), sum(amount), length(group_concat(note)), max(note)
FROM orders GROUP BY customer ORDER BY customer;
PRAGMA integrity_check;
