-- An in-memory database that is filled, indexed, joined and rewritten. @rows is set by the caller.
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer TEXT, items TEXT, note TEXT);
INSERT INTO orders
SELECT value, printf('customer-%d', value * 7919 % (@rows / 8)),
       json_array(value % 13, value % 101, json_object('n', value)), hex(zeroblob(value % 90))
FROM generate_series(1, @rows);
CREATE INDEX by_customer ON orders(customer);
SELECT count(*), sum(length(list))
FROM (SELECT group_concat(upper(customer) || note) AS list FROM orders GROUP BY customer);
SELECT count(*), sum(length(item.value)) FROM orders, json_each(orders.items) AS item;
UPDATE orders SET note = replace(note, '00', 'x') || customer WHERE id % 3 = 0;
DELETE FROM orders WHERE id % 5 = 0;
SELECT count(DISTINCT a.note || b.id % 7) FROM orders AS a JOIN orders AS b USING (customer) WHERE a.id % 4 = 0;
