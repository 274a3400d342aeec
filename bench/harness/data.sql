-- The same rows on every run: 1,000 customers, 1,000 products and 20,000 orders, times bench.scale.
create function pg_temp.scaled(count int) returns int
  return count * current_setting('bench.scale')::int;
create function pg_temp.id_of(kind text, n int) returns uuid return md5(kind || n)::uuid;

insert into categories (code, name, version)
select 'CAT' || n, 'Category ' || n, 1 from generate_series(0, 9) n;

insert into customers (id, code, company_name, contact_name, email, phone,
  address_street, address_city, address_postal_code, address_country, version)
select pg_temp.id_of('customer', n), 'C' || n, 'Company ' || left(md5('company' || n), 8),
  'Contact ' || n, 'customer' || n || '@example.com', '555-' || n,
  n || ' High Street', 'City ' || n % 50, (10000 + n)::text, 'Country ' || n % 20, 1
from generate_series(0, pg_temp.scaled(1000) - 1) n;

insert into products (id, sku, name, category_code, unit_price, units_in_stock, discontinued, version)
select pg_temp.id_of('product', n), 'SKU' || n, 'Product ' || left(md5('name' || n), 8),
  'CAT' || n % 10, 1 + n * 37 % 9900 / 100.0, 10000000 + n * 53 % 500, false, 1
from generate_series(0, pg_temp.scaled(1000) - 1) n;

create temporary table lines as
select n, position, products.id as product_id, 1 + (n + position) % 5 as quantity, unit_price
from generate_series(0, pg_temp.scaled(20000) - 1) n
cross join generate_series(1, 3) position
join products on id = pg_temp.id_of('product', (n * 17 + position * 331) % pg_temp.scaled(1000));

insert into orders (id, status, customer_id, ordered_at, shipped_at, ship_to_street, ship_to_city,
  ship_to_postal_code, ship_to_country, freight, total, version)
select pg_temp.id_of('order', n), case when n % 4 = 0 then 'PLACED' else 'SHIPPED' end,
  customers.id, ordered_at, case when n % 4 > 0 then ordered_at + interval '2 days' end,
  address_street, address_city, address_postal_code, address_country, 5, subtotal + 5, 1
from (
  select n, sum(quantity * unit_price) as subtotal,
    timestamptz '2020-01-01 00:00Z' + n * interval '10 minutes' as ordered_at
  from lines group by n
) totals
join customers on id = pg_temp.id_of('customer', n * 7 % pg_temp.scaled(1000))
order by n;

insert into order_lines (id, order_id, position, product_id, quantity, unit_price, discount)
select pg_temp.id_of('line', n * 3 + position), pg_temp.id_of('order', n), position, product_id,
  quantity, unit_price, 0
from lines order by n, position;
