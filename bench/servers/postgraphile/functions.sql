-- Business rules go into functions, as PostGraphile's documentation advises.
create type order_line_request as (product_id uuid, quantity int);

create function place_order(id uuid, customer_id uuid, lines order_line_request[])
returns orders language plpgsql volatile strict as $$
declare
  available int;
  subtotal numeric;
  placed orders;
begin
  select count(*), sum(quantity * unit_price) into available, subtotal
  from (
    select l.quantity, p.unit_price, p.units_in_stock, p.discontinued
    from unnest(lines) l join products p on p.id = l.product_id
    order by p.id for no key update of p
  ) locked
  where units_in_stock >= quantity and not discontinued;
  if available < cardinality(lines) then
    raise 'A product is unknown, discontinued or out of stock.';
  end if;

  insert into orders (id, status, customer_id, ordered_at, ship_to_street, ship_to_city,
    ship_to_region, ship_to_postal_code, ship_to_country, freight, total, version)
  select place_order.id, 'PLACED', c.id, now(), address_street, address_city, address_region,
    address_postal_code, address_country, 0, subtotal, 1
  from customers c where c.id = place_order.customer_id and deleted_at is null
  returning * into strict placed;

  with sold as (
    update products p set units_in_stock = units_in_stock - l.quantity, version = version + 1
    from unnest(lines) with ordinality l where p.id = l.product_id
    returning l.ordinality, l.product_id, l.quantity, p.unit_price
  )
  insert into order_lines (id, order_id, position, product_id, quantity, unit_price, discount)
  select uuidv7(), placed.id, ordinality, product_id, quantity, unit_price, 0 from sold;
  return placed;
end $$;

create function adjust_stock(product_id uuid, delta int)
returns products language plpgsql volatile strict as $$
declare
  adjusted products;
begin
  update products set units_in_stock = units_in_stock + delta, version = version + 1
  where id = product_id and units_in_stock + delta >= 0
  returning * into strict adjusted;
  return adjusted;
end $$;

-- An order's lines as a plain list, in their order, like the shop's.
comment on constraint order_lines_order_id_foreign on order_lines is '@behavior +list +select';
comment on column order_lines.position is '@behavior +orderBy';
