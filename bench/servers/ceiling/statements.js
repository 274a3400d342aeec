const PRODUCT = 'p.id, sku, name, p.unit_price as "unitPrice", units_in_stock as "unitsInStock"';
const CUSTOMER = 'id, code, company_name as "companyName"';
const ORDER = 'id, status, ordered_at as "orderedAt", total, customer_id as "customerId"';

/** Each mutation is one statement, and so its own transaction. One that refuses returns no row. */
export const STATEMENTS = {
  product: `select ${PRODUCT} from products p where id = $1`,
  customers: `select ${CUSTOMER} from customers where id = any($1)`,
  latestOrders: `select ${ORDER} from orders order by ordered_at desc, id desc limit $1`,
  earliestOrders: `select ${ORDER} from orders order by ordered_at, id limit $1`,
  linesWithProducts: `
    select order_id as "orderId", quantity, l.unit_price as paid, ${PRODUCT}
    from order_lines l join products p on p.id = product_id
    where order_id = any($1) order by position`,

  createCustomer: `
    insert into customers
      (id, code, company_name, address_street, address_city, address_country, version)
    values ($1, $2, $3, $4, $5, $6, 1) returning ${CUSTOMER}`,

  placeOrder: `
    with locked as materialized (
      select id, unit_price, units_in_stock, discontinued from products
      where id = any($3::uuid[]) order by id for no key update
    ), lines as (
      select product_id, quantity, position, unit_price
      from unnest($3::uuid[], $4::int[]) with ordinality as wanted (product_id, quantity, position)
      join locked on id = product_id
      where units_in_stock >= quantity and not discontinued
    ), placed as (
      insert into orders (id, status, customer_id, ordered_at, ship_to_street, ship_to_city,
        ship_to_region, ship_to_postal_code, ship_to_country, freight, total, version)
      select $1, 'PLACED', id, now(), address_street, address_city, address_region,
        address_postal_code, address_country, 0, (select sum(quantity * unit_price) from lines), 1
      from customers
      where id = $2 and deleted_at is null and (select count(*) from lines) = cardinality($3)
      returning *
    ), added as (
      insert into order_lines (id, order_id, position, product_id, quantity, unit_price, discount)
      select uuidv7(), id, position, product_id, quantity, unit_price, 0 from placed, lines
    ), sold as (
      update products p set units_in_stock = units_in_stock - quantity, version = p.version + 1
      from placed, lines where p.id = product_id
    )
    select ${ORDER} from placed`,

  adjustStock: `
    update products p set units_in_stock = units_in_stock + $2, version = version + 1
    where id = $1 and units_in_stock + $2 >= 0 returning ${PRODUCT}`,
};
